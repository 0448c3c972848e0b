id: cpscm_fft_despreader
label: FFT Despreader
category: '[CP-SCM]/Receiver'
flags: [python]

parameters:
-   id: cell
    label: Cell
    dtype: raw
    default: cell
    hide: part

inputs:
-   label: frame
    domain: stream
    dtype: complex
    vlen: ${ cell.antennas * cell.fft_size }

outputs:
-   label: bins
    domain: stream
    dtype: complex
    vlen: ${ cell.antennas * cell.fft_size }

asserts:
- ${ isinstance(cell, cpscm.Cell) }

templates:
    imports: from gnuradio import cpscm
    make: cpscm.fft_despreader(${cell})

documentation: |-
    Unitary FFT of each antenna, then Zadoff-Chu despreading if the cell uses it. Per-user spreading is
    left to the detector. A non-finite sample counts as zero.

    Input:
        frame: one vector [M, N] of samples a frame.

    Output:
        bins: one vector [M, N] a frame, DC first.

    Parameters:
        Cell: the ID of a CP-SCM Cell block, or an expression such as cpscm.Cell.load('lab').

file_format: 1
