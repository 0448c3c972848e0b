id: cpscm_cp_remover
label: CP Remover
category: '[CP-SCM]/Receiver'
flags: [python]

parameters:
-   id: cell
    label: Cell
    dtype: raw
    default: cell
    hide: part

inputs:
-   label: ant
    domain: stream
    dtype: complex
    multiplicity: ${ cell.antennas }

outputs:
-   label: frame
    domain: stream
    dtype: complex
    vlen: ${ cell.antennas * cell.fft_size }

asserts:
- ${ isinstance(cell, cpscm.Cell) }

templates:
    imports: from gnuradio import cpscm
    make: cpscm.cp_remover(${cell})

documentation: |-
    Drops the cyclic prefix and gathers the antennas. Sample 0 must be the start of a frame.

    Input:
        ant: samples of each of the M antennas, at the chip rate.

    Output:
        frame: one vector [M, N] a frame.

    Parameters:
        Cell: the ID of a CP-SCM Cell block, or an expression such as cpscm.Cell.load('lab').

file_format: 1
