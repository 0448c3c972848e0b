id: cpscm_channel_model
label: Multi-Antenna Channel
category: '[CP-SCM]/Simulation'
flags: [python]

parameters:
-   id: cell
    label: Cell
    dtype: raw
    default: cell
    hide: part
-   id: channel
    label: Channel
    dtype: enum
    default: rayleigh
    options: [rayleigh, flat, file]
    option_labels: [Rayleigh, Flat, From file]
-   id: path
    label: Taps File
    dtype: file_open
    default: ''
    hide: ${ 'none' if channel == 'file' else 'all' }
-   id: esn0_db
    label: Es/N0 (dB)
    dtype: real
    default: '20'
-   id: seed
    label: Seed
    dtype: int
    default: '0'
-   id: frames_per_slot
    label: Frames per Slot
    dtype: int
    default: '0'
    hide: part

inputs:
-   label: ue
    domain: stream
    dtype: complex
    multiplicity: ${ len(cell.ues) }

outputs:
-   label: ant
    domain: stream
    dtype: complex
    multiplicity: ${ cell.antennas }
-   id: taps
    domain: message
    optional: true

asserts:
- ${ isinstance(cell, cpscm.Cell) }
- ${ channel != 'file' or len(path) > 0 }
- ${ esn0_db >= -100 }
- ${ seed >= 0 }
- ${ frames_per_slot >= 0 }

templates:
    imports: from gnuradio import cpscm
    make: cpscm.channel_model(${cell}, channel=${ path if channel == 'file' else repr(str(channel)) }, esn0_db=${esn0_db}, seed=${seed}, frames_per_slot=${frames_per_slot})
    callbacks:
    - set_esn0_db(${esn0_db})

documentation: |-
    Block fading by linear convolution, and white noise. One seed gives one output.

    Input:
        ue: chips of each of the K UEs, in the cell's order.

    Output:
        ant: samples of each of the M antennas, in whole frames. A noise_var tag marks each change of
            Es/N0.
        taps: a PDU for each slot, with slot, shape and noise_var, and the taps [M, K, T].

    Parameters:
        Cell: the ID of a CP-SCM Cell block, or an expression such as cpscm.Cell.load('lab').
        Channel: Rayleigh has CP/2 equal-power taps and Flat has one; both are drawn afresh each slot.
        Taps File: a .npz that holds taps [M, K, at most CP + 1], used for every slot.
        Es/N0 (dB): per antenna. A change takes effect at the next slot.
        Seed: fixes the taps and the noise.
        Frames per Slot: how long a draw lasts. 0 means the cell's data frames, as the detector expects.

file_format: 1
