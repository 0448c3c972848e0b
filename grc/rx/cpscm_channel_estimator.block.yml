id: cpscm_channel_estimator
label: Channel Estimator
category: '[CP-SCM]/Receiver'
flags: [python]

parameters:
-   id: cell
    label: Cell
    dtype: raw
    default: cell
    hide: part

inputs:
-   label: slot
    domain: stream
    dtype: complex
    multiplicity: ${ cell.antennas }

outputs:
-   label: data
    domain: stream
    dtype: complex
    multiplicity: ${ cell.antennas }
-   id: taps
    domain: message
    optional: true

asserts:
- ${ isinstance(cell, cpscm.Cell) }
- ${ 8 <= cell.cp_length <= cell.fft_size // 2 }

templates:
    imports: from gnuradio import cpscm
    make: >-
        cpscm.channel_estimator(${cell})

documentation: |-
    Finds each UE's channel, each antenna's noise and who is on the air, from a slot's pilots.

    Input:
        slot: aligned slots from the Synchroniser.

    Output:
        data: the data frames. Port 0 has the tag channel.
        taps: a PDU for each slot, for the MRC-MMSE Detector.

    Parameters:
        Cell: the ID of a CP-SCM Cell block, or an expression such as cpscm.Cell.load('lab').

file_format: 1
