id: cpscm_packet_decoder
label: Packet Decoder
category: '[CP-SCM]/Receiver'
flags: [python]

parameters:
-   id: cell
    label: Cell
    dtype: raw
    default: cell
    hide: part

inputs:
-   label: llr
    domain: stream
    dtype: float
    multiplicity: ${ len(cell.ues) }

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
        cpscm.packet_decoder(${cell})

documentation: |-
    Decodes and checks every UE's packet in each slot.

    Input:
        llr: from the Soft Demapper.

    Output:
        pdus: each message that arrived whole, with ue_id, slot, sequence and sinr_db.

    Parameters:
        Cell: the ID of a CP-SCM Cell block, or an expression such as cpscm.Cell.load('lab').

file_format: 1
