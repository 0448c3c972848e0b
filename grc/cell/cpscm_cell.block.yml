id: cpscm_cell
label: CP-SCM Cell
category: '[CP-SCM]/Configuration'
flags: [show_id, python]

parameters:
-   id: source
    label: Preset or File
    dtype: string
    default: small
    options: [small, lab, paper, paper-128, mmtc, file]
    option_labels: [small, lab, paper, paper-128, mmtc, From file]
-   id: path
    label: Cell File
    dtype: file_open
    default: ''
    hide: ${ 'none' if source == 'file' else 'all' }

value: ${ cpscm.Cell.load(path if source == 'file' and path else source) }

templates:
    # The code between <% and %> runs in GRC only. It labels the other blocks' ports and keeps their wires.
    imports: |-
        <%
            try:
                from gnuradio.cpscm.blocks.gui.companion import manage_ports
            except ImportError:
                pass
            else:
                manage_ports(source)
        %>from gnuradio import cpscm
    var_make: self.${id} = ${id} = cpscm.Cell.load(${ path if source() == 'file' and path() else source })

documentation: |-
    A variable that describes the antennas, the waveform and the UEs. Give it the ID cell, which the
    other blocks use by default: their port counts and vector lengths follow it. It cannot change while
    the flowgraph runs.

    Ports are labelled by UE id (ue1) or by antenna (ant0). While the cell cannot be loaded, this block
    shows the reason, and the other blocks keep their ports and wires.

    Parameters:
        Preset or File: pick small, lab, paper, paper-128, mmtc (a live cell) or From file. You can also type a path or a variable's name.
        Cell File: the cell's TOML file, for From file.

file_format: 1
