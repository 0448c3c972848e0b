id: cpscm_symbol_mapper
label: Symbol Mapper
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
-   label: bits
    domain: stream
    dtype: byte

outputs:
-   label: sym
    domain: stream
    dtype: complex

asserts:
- ${ isinstance(cell, cpscm.Cell) }
- ${ ue_id in [ue.id for ue in cell.ues] }

templates:
    imports: from gnuradio import cpscm
    make: cpscm.symbol_mapper(${cell}, ue_id=${ue_id})

documentation: |-
    Maps one UE's bits to its constellation (3GPP TS 38.211), a whole frame at a time.

    Input:
        bits: one bit a byte, in the lowest place.

    Output:
        sym: unit-power symbols, L_k * P a frame, in the order [frame, stream, P].

    Parameters:
        Cell: the ID of a CP-SCM Cell block, or an expression such as cpscm.Cell.load('lab').
        UE ID: the id of one of the cell's UEs.

file_format: 1
