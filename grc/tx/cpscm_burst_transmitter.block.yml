id: cpscm_burst_transmitter
label: Burst Transmitter
category: '[CP-SCM]/Transmitter'
flags: [python]

parameters:
-   id: cell
    label: Cell
    dtype: raw
    default: cell
    hide: part
-   id: ue_ids
    label: UE IDs
    dtype: int_vector
    default: '[1, 2]'
-   id: traffic
    label: Traffic
    dtype: enum
    default: pdus
    options: [pdus, file, random]
    option_labels: [PDUs, Files, Random]
-   id: paths
    label: Files
    dtype: raw
    default: '[]'
    hide: ${ 'none' if traffic == 'file' else 'all' }
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: ${ 'part' if traffic == 'random' else 'all' }
-   id: lead_s
    label: Lead (s)
    dtype: real
    default: '0.05'

inputs:
-   id: pdus
    domain: message
    multiplicity: ${ len(ue_ids) }
    optional: true
-   id: async_msgs
    domain: message
    optional: true
-   id: grants
    domain: message
    optional: true

outputs:
-   label: out
    domain: stream
    dtype: complex
    multiplicity: ${ len(ue_ids) }

asserts:
- ${ isinstance(cell, cpscm.Cell) }
- ${ not cell.downlink }
- ${ 0 < len(set(ue_ids)) == len(ue_ids) }
- ${ set(ue_ids) <= set([ue.id for ue in cell.ues]) }
- ${ len(paths) == (len(ue_ids) if traffic == 'file' else 0) }
- ${ seed >= 0 }
- ${ 0.001 <= lead_s <= 1 }

templates:
    imports: from gnuradio import cpscm
    make: >-
        cpscm.burst_transmitter(${cell}, ${ue_ids}, traffic='${traffic}', paths=${paths}, seed=${seed},
        lead_s=${lead_s})

documentation: |-
    The UEs of one radio, as bursts on the slot grid for a USRP Sink. It needs the radio's clock: call
    follow(usrp.RadioClock(uhd, sink)) in a snippet, as the usrp_ue example does.
    For a cell with a downlink, use Duplex UE.

    Input:
        pdus: each UE's PDUs of bytes, up to 1 MiB each.
        async_msgs: from the USRP Sink, to count late bursts and underflows and to recover from them.
        grants: a dict of ue_id, first_slot, streams, pilot, modulation and code_rate; a list of them; or a
            schedule.

    Output:
        out: each UE's samples, tagged tx_time, tx_sob and tx_eob. Leave the sink's TSB tag name empty.

    Parameters:
        Cell: the ID of a CP-SCM Cell block, or an expression such as cpscm.Cell.load('lab').
        UE IDs: a UE for each of the radio's channels.
        Traffic: PDUs from the message ports, the bytes of files or pipes, or seeded random packets.
        Files: a list with a path for each UE.
        Seed: fixes the random packets.
        Lead (s): how long before its time a slot goes to the radio. Raise it if bursts are late.

file_format: 1
