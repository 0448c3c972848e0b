id: cpscm_ue_transmitter
label: UE Transmitter
category: '[CP-SCM]/Transmitter'
flags: [python]

parameters:
-   id: cell
    label: Cell
    dtype: raw
    default: cell
    hide: part
-   id: ue_id
    label: UE ID
    dtype: int
    default: '1'
-   id: traffic
    label: Traffic
    dtype: enum
    default: pdus
    options: [pdus, file, random]
    option_labels: [PDUs, File, Random]
-   id: path
    label: File
    dtype: file_open
    default: ''
    hide: ${ 'none' if traffic == 'file' else 'all' }
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: ${ 'part' if traffic == 'random' else 'all' }
-   id: slots
    label: Slots
    dtype: int
    default: '0'
    hide: part

inputs:
-   id: pdus
    domain: message
    optional: true
-   id: grants
    domain: message
    optional: true

outputs:
-   label: out
    domain: stream
    dtype: complex

asserts:
- ${ isinstance(cell, cpscm.Cell) }
- ${ not cell.downlink }
- ${ cell.ue(ue_id) is not None }
- ${ slots >= 0 }
- ${ seed >= 0 }
- ${ (traffic == 'file') == bool(path) }
- ${ 8 <= cell.cp_length <= cell.fft_size // 2 }

templates:
    imports: from gnuradio import cpscm
    make: >-
        cpscm.ue_transmitter(${cell}, ${ue_id}, traffic='${traffic}', path=${path}, seed=${seed},
        slots=${slots})

documentation: |-
    A UE's whole transmitter, from bytes to radio samples.
    For a cell with a downlink, use Duplex UE.

    Input:
        pdus: PDUs of bytes, up to 1 MiB each. One that is longer than a packet takes several slots.
        grants: a dict of ue_id, first_slot, streams, pilot, modulation and code_rate; a list of them; or a
            schedule.

    Output:
        out: whole slots at cell.sample_rate, below full scale; silence where there is nothing to send.

    Parameters:
        Cell: the ID of a CP-SCM Cell block, or an expression such as cpscm.Cell.load('lab').
        UE ID: the UE's id in the cell.
        Traffic: PDUs from the message port, the bytes of a file or pipe, or seeded random packets.
        File: the file to send, one message a packet.
        Seed: fixes the random packets.
        Slots: how many slots to give; 0 means until the traffic ends.

file_format: 1
