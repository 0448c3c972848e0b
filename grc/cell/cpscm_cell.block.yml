id: cpscm_cell
label: CP-SCM Cell
category: '[CP-SCM]/Configuration'
flags: [show_id, python]

parameters:
-   id: source
    label: Preset or File
    dtype: string
    default: small

value: ${ cpscm.Cell.load(source) }

asserts:
- ${ cpscm.Cell.load(source) is not None }

templates:
    imports: from gnuradio import cpscm
    var_make: self.${id} = ${id} = cpscm.Cell.load(${source})

documentation: |-
    A variable that describes the antennas, the waveform and the UEs. Give it the ID cell, which the
    other blocks use by default: their port counts and vector lengths follow it. It cannot change while
    the flowgraph runs.

    Parameters:
        Preset or File: small, lab, paper, paper-128, mmtc (a live cell), or the path of a cell's TOML file.

file_format: 1
