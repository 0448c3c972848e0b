id: cpscm_mmse_detector
label: MRC-MMSE Detector
category: '[CP-SCM]/Receiver'
flags: [python]

parameters:
-   id: cell
    label: Cell
    dtype: raw
    default: cell
    hide: part
-   id: taps
    label: Fixed Taps
    dtype: raw
    default: None
    hide: part
-   id: noise_var
    label: Fixed Noise Variance
    dtype: raw
    default: None
    hide: part
-   id: timeout_s
    label: Timeout (s)
    dtype: real
    default: '5'
    hide: part
-   id: iterations
    label: Iterations
    dtype: raw
    default: None
    hide: part

inputs:
-   label: virt
    domain: stream
    dtype: complex
    vlen: ${ cell.antennas * cell.fft_size }
-   id: taps
    domain: message
    optional: true

outputs:
-   label: spec
    domain: stream
    dtype: complex
    vlen: ${ cell.total_streams * cell.stream_length }

asserts:
- ${ isinstance(cell, cpscm.Cell) }
- ${ (taps is None) == (noise_var is None) }
- ${ timeout_s > 0 }
- ${ iterations is None or 1 <= iterations <= 64 }

templates:
    imports: from gnuradio import cpscm
    make: >-
        cpscm.mmse_detector(${cell}, taps=${taps}, noise_var=${noise_var}, timeout_s=${timeout_s},
        iterations=${iterations})

documentation: |-
    Separates all streams, bin by bin, and removes their bias. Each slot waits for its own taps.

    Input:
        virt: one vector [P, ML] a frame.
        taps: a PDU for each slot, with slot, shape and noise_var, and the taps [M, K, T].

    Output:
        spec: one vector [Kv, P] a frame. A slot's first has the tags slot and sinr (linear, predicted,
            for each stream).

    Parameters:
        Cell: the ID of a CP-SCM Cell block, or an expression such as cpscm.Cell.load('lab').
        Fixed Taps: an array [M, K, at most CP + 1] to use in place of messages, or None.
        Fixed Noise Variance: linear power per sample, one number or M. It goes with Fixed Taps.
        Timeout (s): how long samples may wait for taps before the flowgraph ends with an error.
        Iterations: the most passes; None takes the cell's, and 1 is the linear detector.

file_format: 1
