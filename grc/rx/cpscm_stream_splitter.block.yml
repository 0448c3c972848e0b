id: cpscm_stream_splitter
label: Stream Splitter
category: '[CP-SCM]/Receiver'
flags: [python]

parameters:
-   id: cell
    label: Cell
    dtype: raw
    default: cell
    hide: part

inputs:
-   label: spec
    domain: stream
    dtype: complex
    vlen: ${ cell.total_streams * cell.stream_length }

outputs:
-   label: ue
    domain: stream
    dtype: complex
    multiplicity: ${ len(cell.ues) }

asserts:
- ${ isinstance(cell, cpscm.Cell) }

templates:
    imports: from gnuradio import cpscm
    make: cpscm.stream_splitter(${cell})

documentation: |-
    Takes each stream back to time with a P-point IFFT, and hands it to its UE.

    Input:
        spec: one vector [Kv, P] a frame.

    Output:
        ue: symbol estimates of each of the K UEs, in the order [frame, stream, P]. The sinr tag holds
            that UE's streams only.

    Parameters:
        Cell: the ID of a CP-SCM Cell block, or an expression such as cpscm.Cell.load('lab').

file_format: 1
