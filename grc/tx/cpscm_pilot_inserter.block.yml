id: cpscm_pilot_inserter
label: Pilot Inserter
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

inputs:
-   label: data
    domain: stream
    dtype: complex

outputs:
-   label: slots
    domain: stream
    dtype: complex

asserts:
- ${ isinstance(cell, cpscm.Cell) }
- ${ cell.ue(ue_id) is not None }
- ${ 8 <= cell.cp_length <= cell.fft_size // 2 }

templates:
    imports: from gnuradio import cpscm
    make: >-
        cpscm.pilot_inserter(${cell}, ${ue_id})

documentation: |-
    Puts the UE's pilot frames in the middle of each slot.

    Input:
        data: data frames with their prefixes, in chips.

    Output:
        slots: whole slots, in chips. A slot tagged idle is silence.

    Parameters:
        Cell: the ID of a CP-SCM Cell block, or an expression such as cpscm.Cell.load('lab').
        UE ID: the UE's id in the cell.

file_format: 1
