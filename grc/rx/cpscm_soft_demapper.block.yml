id: cpscm_soft_demapper
label: Soft Demapper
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
-   label: llr
    domain: stream
    dtype: float
    multiplicity: ${ len(cell.ues) }

asserts:
- ${ isinstance(cell, cpscm.Cell) }

templates:
    imports: from gnuradio import cpscm
    make: >-
        cpscm.soft_demapper(${cell})

documentation: |-
    Exact log-likelihood ratios, from the error variance of each stream.

    Input:
        ue: symbols from the Phase Tracker.

    Output:
        llr: ln P(0)/P(1) for each bit.

    Parameters:
        Cell: the ID of a CP-SCM Cell block, or an expression such as cpscm.Cell.load('lab').

file_format: 1
