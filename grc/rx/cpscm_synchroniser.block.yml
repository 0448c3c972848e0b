id: cpscm_synchroniser
label: Synchroniser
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
-   label: slot
    domain: stream
    dtype: complex
    multiplicity: ${ cell.antennas }

asserts:
- ${ isinstance(cell, cpscm.Cell) }
- ${ 8 <= cell.cp_length <= cell.fft_size // 2 }

templates:
    imports: from gnuradio import cpscm
    make: >-
        cpscm.synchroniser(${cell})

documentation: |-
    Matched filter, slot timing, and removal of DC and of the frequency offset that the UEs share.

    Input:
        ant: each antenna at cell.sample_rate.

    Output:
        slot: the slots found, in chips. Port 0 has the tag sync.

    Parameters:
        Cell: the ID of a CP-SCM Cell block, or an expression such as cpscm.Cell.load('lab').

file_format: 1
