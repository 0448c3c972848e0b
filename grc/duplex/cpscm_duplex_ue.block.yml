id: cpscm_duplex_ue
label: Duplex UE
category: '[CP-SCM]/Downlink'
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
-   id: uplink_hz
    label: Uplink (Hz)
    dtype: real
    default: 2.41e9
-   id: downlink_hz
    label: Downlink (Hz)
    dtype: real
    default: 2.47e9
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
-   id: sample_type
    label: Sample Type
    dtype: enum
    default: fc32
    options: [fc32, sc16]
    option_labels: [Complex float32, Complex int16]
-   id: live
    label: Live
    dtype: bool
    default: 'True'
-   id: lead_s
    label: Lead (s)
    dtype: real
    default: '0.02'

inputs:
-   label: in
    domain: stream
    dtype: ${ 'sc16' if sample_type == 'sc16' else 'complex' }
-   id: send
    domain: message
    optional: true
-   id: async_msgs
    domain: message
    optional: true

outputs:
-   label: out
    domain: stream
    dtype: complex
-   id: pdus
    domain: message
    optional: true
-   id: stats
    domain: message
    optional: true

asserts:
- ${ isinstance(cell, cpscm.Cell) }
- ${ cell.downlink }
- ${ ue_id in [ue.id for ue in cell.ues] }
- ${ uplink_hz > 0 and downlink_hz > 0 }
- ${ traffic != 'file' or len(path) > 0 }
- ${ seed >= 0 }
- ${ 0.001 <= lead_s <= 1 }

templates:
    imports: from gnuradio import cpscm
    make: >-
        cpscm.duplex_ue(${cell}, ${ue_id}, ${uplink_hz}, ${downlink_hz}, traffic='${traffic}',
        path=${ path if traffic == 'file' else "''" }, seed=${seed}, sample_type='${sample_type}',
        live=${live}, lead_s=${lead_s})

documentation: |-
    A whole UE of a cell with a downlink. It finds the beacon, steers its timing and carrier by it, joins,
    and sends when it is granted. It is silent without a beacon. The radio must receive and send by one
    clock, and needs no 10 MHz or PPS.

    Input:
        in: the downlink at cell.sample_rate, with the radio's rx_time tags.
        send: PDUs of bytes for the base station, up to 1 MiB each.
        async_msgs: from the USRP Sink, to count late bursts and underflows and to recover from them.

    Output:
        out: the uplink, tagged tx_time, tx_sob and tx_eob. Leave the sink's TSB tag name empty.
        pdus: each message from the base station once and in order, with ue_id, slot, sequence and sinr_db.
        stats: a dict of the state and totals, four times a second.

    Parameters:
        Cell: the ID of a CP-SCM Cell block with a downlink, such as field.
        UE ID: which of the cell's UEs this is.
        Uplink (Hz): the carrier that the sink is tuned to.
        Downlink (Hz): the carrier that the source is tuned to. The ratio of the two scales the frequency correction.
        Traffic: PDUs from the send port, the bytes of a file or pipe, or seeded random packets.
        File: the file or pipe to send.
        Seed: fixes the random packets.
        Sample Type: complex float, or the 16-bit pairs that a USRP gives with output type Complex int16.
        Live: True for a radio: when too slow, drop and count whole slots. False makes the source wait.
        Lead (s): how long before its time a slot goes to the radio. Raise it at both ends if bursts are late.

file_format: 1
