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
-   id: sample_type
    label: Sample Type
    dtype: enum
    default: fc32
    options: [fc32, sc16]
    option_labels: [Complex float32, Complex int16]
-   id: live
    label: Live
    dtype: bool
    default: 'False'
-   id: workers
    label: Workers
    dtype: int
    default: '0'
    hide: part
-   id: iterations
    label: Iterations
    dtype: raw
    default: None
    hide: part

inputs:
-   label: ant
    domain: stream
    dtype: ${ 'sc16' if sample_type == 'sc16' else 'complex' }
    multiplicity: ${ cell.antennas }
-   id: grants
    domain: message
    optional: true

outputs:
-   id: pdus
    domain: message
    optional: true
-   id: stats
    domain: message
    optional: true
-   id: scope
    domain: message
    optional: true
-   id: reports
    domain: message
    optional: true

asserts:
- ${ isinstance(cell, cpscm.Cell) }
- ${ not cell.downlink }
- ${ 8 <= cell.cp_length <= cell.fft_size // 2 }
- ${ 0 <= workers <= 4096 }
- ${ iterations is None or 1 <= iterations <= 64 }

templates:
    imports: from gnuradio import cpscm
    make: >-
        cpscm.base_station(${cell}, sample_type='${sample_type}', live=${live}, workers=${workers},
        iterations=${iterations})

documentation: |-
    The whole receiver, from radio samples to checked packets.
    For a cell with a downlink, use Duplex Base Station.

    Input:
        ant: each antenna at cell.sample_rate. rx_time tags align the antennas and mark gaps.
        grants: a dict of ue_id, first_slot, streams, pilot, modulation and code_rate; a list of them; or a
            schedule.

    Output:
        pdus: each message that arrived whole, with ue_id, slot, sequence and sinr_db.
        stats: a dict of totals and recent figures, four times a second.
        scope: symbols and channel taps for the Dashboard, as often.
        reports: what was heard in each slot, for the Scheduler.

    Parameters:
        Cell: the ID of a CP-SCM Cell block, or an expression such as cpscm.Cell.load('lab').
        Sample Type: complex float, or the 16-bit pairs that a USRP gives with output type Complex int16.
        Live: True for a radio: when too slow, drop and count whole slots. False makes the source wait.
        Workers: decoding threads; 0 picks a number for the cell and the machine.
        Iterations: the most detector passes; None takes the cell's, and 1 is the linear detector.

file_format: 1
