id: cpscm_sigmf_source
label: SigMF Player
category: '[CP-SCM]/Recordings'
flags: [python, throttle]

parameters:
-   id: cell
    label: Cell
    dtype: raw
    default: cell
    hide: part
-   id: path
    label: File
    dtype: file_open
    default: capture.sigmf-meta
-   id: repeat
    label: Repeat
    dtype: bool
    default: 'False'
-   id: raw_format
    label: Raw Format
    dtype: string
    default: ''
    hide: part
-   id: slots_per_second
    label: Slots per Second
    dtype: real
    default: '0'

outputs:
-   label: ant
    domain: stream
    dtype: complex
    multiplicity: ${ cell.antennas }

asserts:
- ${ isinstance(cell, cpscm.Cell) }
- ${ len(path) > 0 }
- ${ slots_per_second >= 0 }

templates:
    imports: from gnuradio import cpscm
    make: |-
        cpscm.sigmf_source(${cell}, ${path}, repeat=${repeat}, raw_format=${raw_format}, slots_per_second=${slots_per_second})
    callbacks:
    - set_slots_per_second(${slots_per_second})

documentation: |-
    Plays a recording as a radio would give it.

    Output:
        ant: each antenna at cell.sample_rate, with an rx_time tag at the start and after each gap.

    Parameters:
        Cell: the ID of a CP-SCM Cell block, or an expression such as cpscm.Cell.load('lab').
        File: a SigMF recording, collection or archive with one channel for each antenna.
        Repeat: start again at the end, on the next whole slot.
        Raw Format: the sample type of a file without metadata, such as ci16; empty means cf32.
        Slots per Second: the most to give in a second, which leaves time for a display; 0 is no limit.

file_format: 1
