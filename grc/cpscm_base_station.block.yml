id: cpscm_base_station
label: Base Station Receiver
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
-   id: pdus
    domain: message
    optional: true

asserts:
- ${ isinstance(cell, cpscm.Cell) }
- ${ 8 <= cell.cp_length <= cell.fft_size // 2 }

templates:
    imports: from gnuradio import cpscm
    make: >-
        cpscm.base_station(${cell})

documentation: |-
    The whole receiver, from radio samples to checked packets.

    Input:
        ant: each antenna at cell.sample_rate.

    Output:
        pdus: each message that arrived whole, with ue_id, slot, sequence and sinr_db.

    Parameters:
        Cell: the ID of a CP-SCM Cell block, or an expression such as cpscm.Cell.load('lab').

file_format: 1
