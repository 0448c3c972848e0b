id: cpscm_stream_transmitter
label: Stream Transmitter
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
-   label: sym
    domain: stream
    dtype: complex

outputs:
-   label: chips
    domain: stream
    dtype: complex

asserts:
- ${ isinstance(cell, cpscm.Cell) }
- ${ ue_id in [ue.id for ue in cell.ues] }

templates:
    imports: from gnuradio import cpscm
    make: cpscm.stream_transmitter(${cell}, ue_id=${ue_id})

documentation: |-
    Interleaves one UE's streams, spreads them and adds the cyclic prefix.

    Input:
        sym: L_k * P symbols a frame, in the order [frame, stream, P].

    Output:
        chips: CP + N a frame, at the chip rate, with power L_k/L.

    Parameters:
        Cell: the ID of a CP-SCM Cell block, or an expression such as cpscm.Cell.load('lab').
        UE ID: the id of one of the cell's UEs.

file_format: 1
