id: cpscm_pulse_shaper
label: Pulse Shaper
category: '[CP-SCM]/Transmitter'
flags: [python]

parameters:
-   id: cell
    label: Cell
    dtype: raw
    default: cell
    hide: part

inputs:
-   label: chips
    domain: stream
    dtype: complex

outputs:
-   label: out
    domain: stream
    dtype: complex

asserts:
- ${ isinstance(cell, cpscm.Cell) }

templates:
    imports: from gnuradio import cpscm
    make: >-
        cpscm.pulse_shaper(${cell})

documentation: |-
    Sets the transmit level and, with oversampling = 2, applies the root-raised-cosine pulse.

    Input:
        chips: whole slots.

    Output:
        out: samples at cell.sample_rate, below full scale.

    Parameters:
        Cell: the ID of a CP-SCM Cell block, or an expression such as cpscm.Cell.load('lab').

file_format: 1
