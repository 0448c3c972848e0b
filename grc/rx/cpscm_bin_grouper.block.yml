id: cpscm_bin_grouper
label: Bin Grouper
category: '[CP-SCM]/Receiver'
flags: [python]

parameters:
-   id: cell
    label: Cell
    dtype: raw
    default: cell
    hide: part

inputs:
-   label: bins
    domain: stream
    dtype: complex
    vlen: ${ cell.antennas * cell.fft_size }

outputs:
-   label: virt
    domain: stream
    dtype: complex
    vlen: ${ cell.antennas * cell.fft_size }

asserts:
- ${ isinstance(cell, cpscm.Cell) }

templates:
    imports: from gnuradio import cpscm
    make: cpscm.bin_grouper(${cell})

documentation: |-
    Stacks the L bins that alias together into ML virtual antennas.

    Input:
        bins: one vector [M, N] a frame.

    Output:
        virt: one vector [P, ML] a frame. Entry [n, a*M + m] is antenna m at bin n + a*P.

    Parameters:
        Cell: the ID of a CP-SCM Cell block, or an expression such as cpscm.Cell.load('lab').

file_format: 1
