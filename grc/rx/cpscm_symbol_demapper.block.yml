id: cpscm_symbol_demapper
label: Symbol Demapper
category: '[CP-SCM]/Receiver'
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
-   label: sym
    domain: stream
    dtype: complex

outputs:
-   label: bits
    domain: stream
    dtype: byte

asserts:
- ${ isinstance(cell, cpscm.Cell) }
- ${ ue_id in [ue.id for ue in cell.ues] }

templates:
    imports: from gnuradio import cpscm
    make: cpscm.symbol_demapper(${cell}, ue_id=${ue_id})

documentation: |-
    Hard decisions on one UE's symbols, a whole frame at a time.

    Input:
        sym: unbiased estimates of unit-power symbols.

    Output:
        bits: one bit a byte.

    Parameters:
        Cell: the ID of a CP-SCM Cell block, or an expression such as cpscm.Cell.load('lab').
        UE ID: the id of one of the cell's UEs.

file_format: 1
