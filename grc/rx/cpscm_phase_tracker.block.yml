id: cpscm_phase_tracker
label: Phase Tracker
category: '[CP-SCM]/Receiver'
flags: [python]

parameters:
-   id: cell
    label: Cell
    dtype: raw
    default: cell
    hide: part

inputs:
-   label: ue
    domain: stream
    dtype: complex
    multiplicity: ${ len(cell.ues) }

outputs:
-   label: ue
    domain: stream
    dtype: complex
    multiplicity: ${ len(cell.ues) }

asserts:
- ${ isinstance(cell, cpscm.Cell) }

templates:
    imports: from gnuradio import cpscm
    make: >-
        cpscm.phase_tracker(${cell})

documentation: |-
    Refines each UE's own frequency offset on its data, and removes it.

    Input:
        ue: symbols from the Stream Splitter, with the tags channel and sinr.

    Output:
        ue: the symbols, derotated. Port 0 has the tag track.

    Parameters:
        Cell: the ID of a CP-SCM Cell block, or an expression such as cpscm.Cell.load('lab').

file_format: 1
