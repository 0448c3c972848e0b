id: cpscm_scheduler
label: Scheduler
category: '[CP-SCM]/Live Cell'
flags: [python]

parameters:
-   id: cell
    label: Cell
    dtype: raw
    default: cell
    hide: part
-   id: policy
    label: Policy
    dtype: raw
    default: "'proportional-fair'"
-   id: target_esn0_db
    label: Target Es/N0 (dB)
    dtype: real
    default: '15'
-   id: target_loss
    label: Target Loss
    dtype: real
    default: '0.01'
    hide: part
-   id: min_sinr_db
    label: Least SINR (dB)
    dtype: real
    default: '6'
    hide: part
-   id: max_attempts
    label: Attempts
    dtype: int
    default: '4'
    hide: part
-   id: lead_slots
    label: Lead (slots)
    dtype: int
    default: '6'
    hide: part

inputs:
-   id: control
    domain: message
    optional: true

outputs:
-   id: schedules
    domain: message
    optional: true
-   id: pdus
    domain: message
    optional: true

asserts:
- ${ isinstance(cell, cpscm.Cell) }
- ${ not cell.downlink }
- ${ cell.live }
- ${ 0 < target_loss <= 0.5 }
- ${ 1 <= max_attempts <= 64 }
- ${ 4 <= lead_slots <= 4096 }

templates:
    imports: from gnuradio import cpscm
    make: >-
        cpscm.scheduler(${cell}, policy=${policy}, target_esn0_db=${target_esn0_db},
        target_loss=${target_loss}, min_sinr_db=${min_sinr_db}, max_attempts=${max_attempts},
        lead_slots=${lead_slots})

documentation: |-
    Grants each slot's streams and pilots, closes the timing, frequency and power loops, and has lost
    packets sent again.
    For a cell with a downlink, use Duplex Base Station.

    Input:
        control: the Base Station Receiver's reports, and the UEs' and an operator's messages.

    Output:
        schedules: for the receiver's grants port and for the UEs; also replies to an operator.
        pdus: each message once and in order, with ue_id, slot, sequence and sinr_db.

    Parameters:
        Cell: the ID of a CP-SCM Cell block, or an expression such as cpscm.Cell.load('lab').
        Policy: 'proportional-fair', 'round-robin', or a function from a UE's demand to its priority.
        Target Es/N0 (dB): what power control holds each UE to, per antenna.
        Target Loss: the share of first tries that the choice of rate aims to lose.
        Least SINR (dB): no slot is filled beyond the load at which this is predicted. With LDPC, use -3.
        Attempts: how often a packet is sent before it is given up.
        Lead (slots): each report brings the schedule for this many slots later.

file_format: 1
