id: cpscm_perfect_csi
label: Perfect CSI
category: '[CP-SCM]/Simulation'
flags: [python]

parameters:
-   id: cell
    label: Cell
    dtype: raw
    default: cell
    hide: part

inputs:
-   label: ant
    domain: stream
    dtype: complex
    multiplicity: ${ cell.antennas }
-   id: truth
    domain: message

outputs:
-   label: ant
    domain: stream
    dtype: complex
    multiplicity: ${ cell.antennas }
-   id: taps
    domain: message

asserts:
- ${ isinstance(cell, cpscm.Cell) }

templates:
    imports: from gnuradio import cpscm
    make: cpscm.perfect_csi(${cell})

documentation: |-
    Stands in for the Synchroniser and the Channel Estimator in a simulation, to show what they cost.

    Input:
        ant: the M outputs of the Multi-Antenna Channel.
        truth: that block's taps port.

    Output:
        ant: each slot's data frames at the chip rate, free of DC and the common frequency offset,
            with sync and channel tags.
        taps: the slot's true channel through both shaping filters, for the MMSE Detector.

    Parameters:
        Cell: the ID of a CP-SCM Cell block, or an expression such as cpscm.Cell.load('lab').

file_format: 1
