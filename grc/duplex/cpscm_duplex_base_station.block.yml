id: cpscm_duplex_base_station
label: Duplex Base Station
category: '[CP-SCM]/Downlink'
flags: [python]

parameters:
-   id: cell
    label: Cell
    dtype: raw
    default: cell
    hide: part
-   id: output
    label: Downlink As
    dtype: enum
    default: stream
    options: [stream, messages]
    option_labels: [Stream for a radio, Messages for a simulation]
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
    hide: ${ 'none' if output == 'stream' else 'all' }
-   id: policy
    label: Policy
    dtype: raw
    default: "'proportional-fair'"
    hide: part
-   id: target_esn0_db
    label: Target Es/N0 (dB)
    dtype: real
    default: '15'
-   id: lead_s
    label: Lead (s)
    dtype: real
    default: '0.02'
    hide: ${ 'none' if output == 'stream' else 'all' }
-   id: lead_slots
    label: Grant Lead (slots)
    dtype: int
    default: '0'
    hide: part
-   id: queue_bytes
    label: Queue (bytes)
    dtype: int
    default: '1048576'
    hide: part
-   id: workers
    label: Workers
    dtype: int
    default: '0'
    hide: part

inputs:
-   label: ant
    domain: stream
    dtype: ${ 'sc16' if sample_type == 'sc16' else 'complex' }
    multiplicity: ${ cell.antennas }
-   id: send
    domain: message
    optional: true
-   id: control
    domain: message
    optional: true
-   id: async_msgs
    domain: message
    optional: true
    hide: ${ output != 'stream' }

outputs:
-   label: out
    domain: stream
    dtype: complex
    hide: ${ output != 'stream' }
-   id: downlink
    domain: message
    optional: true
    hide: ${ output == 'stream' }
-   id: pdus
    domain: message
    optional: true
-   id: stats
    domain: message
    optional: true
-   id: scope
    domain: message
    optional: true
-   id: schedules
    domain: message
    optional: true

asserts:
- ${ isinstance(cell, cpscm.Cell) }
- ${ cell.downlink }
- ${ 0.001 <= lead_s <= 1 }
- ${ 0 <= lead_slots <= 4096 }
- ${ 1 <= queue_bytes <= 2**24 }
- ${ 0 <= workers <= 4096 }

templates:
    imports: from gnuradio import cpscm
    make: >-
        cpscm.duplex_base_station(${cell}, output='${output}', sample_type='${sample_type}',
        live=${ live if output == 'stream' else False }, policy=${policy}, target_esn0_db=${target_esn0_db},
        lead_s=${lead_s}, lead_slots=${lead_slots}, queue_bytes=${queue_bytes}, workers=${workers})

documentation: |-
    The whole base station of a cell with a downlink: receiver, scheduler and the broadcast that carries
    the beacon, grants, acknowledgements and data. The radio must receive and send by one clock.

    Input:
        ant: each antenna at cell.sample_rate. rx_time tags align the antennas and mark gaps.
        send: PDUs of bytes for the UEs, each with an integer ue_id in its metadata.
        control: an operator's status, set and policy messages. The replies leave on schedules.
        async_msgs: from the USRP Sink, to count late bursts and underflows and to recover from them.

    Output:
        out: the downlink, tagged tx_time, tx_sob and tx_eob. Leave the sink's TSB tag name empty.
        downlink: in its place, a PDU of samples for each slot, for the Simulated Duplex Cell.
        pdus: each of the UEs' messages once and in order, with ue_id, slot, sequence and sinr_db.
        stats, scope, schedules: for the Dashboard.

    Parameters:
        Cell: the ID of a CP-SCM Cell block with a downlink, such as field.
        Downlink As: a stream for a radio, or messages, which may close a loop in a simulation.
        Sample Type: complex float, or the 16-bit pairs that a USRP gives with output type Complex int16.
        Live: True for a radio: when too slow, drop and count whole slots. False makes the source wait.
        Policy: 'proportional-fair', 'round-robin', or a function from a UE's demand to its priority.
        Target Es/N0 (dB): what power control holds each UE to, per antenna.
        Lead (s): how long before its time a slot goes to the radio. Raise it if bursts are late.
        Grant Lead (slots): from a grant's broadcast to its uplink slot. 0 suits UEs with the same Lead.
        Queue (bytes): what may wait for each UE. A PDU that does not fit is dropped and counted.
        Workers: decoding threads; 0 picks a number for the cell and the machine.

file_format: 1
