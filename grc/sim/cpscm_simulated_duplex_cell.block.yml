id: cpscm_simulated_duplex_cell
label: Simulated Duplex Cell
category: '[CP-SCM]/Downlink'
flags: [python, throttle]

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
    options: [rayleigh, flat, tdl-a, tdl-b, tdl-c, tdl-d, tdl-e]
    option_labels: [Rayleigh, Flat, TDL-A, TDL-B, TDL-C, TDL-D, TDL-E]
-   id: esn0_db
    label: Uplink Es/N0 (dB)
    dtype: real
    default: '20'
-   id: downlink_esn0_db
    label: Downlink Es/N0 (dB)
    dtype: real
    default: '20'
-   id: downlink_loss
    label: Downlink Loss
    dtype: real
    default: '0'
    hide: part
-   id: oscillator_ppm
    label: Oscillators (ppm)
    dtype: raw
    default: '20'
-   id: distance_km
    label: Distances (km)
    dtype: raw
    default: '1'
-   id: real_ues
    label: Real Receivers
    dtype: raw
    default: None
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part
-   id: load
    label: Load
    dtype: real
    default: '0.1'
-   id: slots_per_second
    label: Slots per Second
    dtype: real
    default: '0'
-   id: slots
    label: Slots
    dtype: int
    default: '0'
    hide: part
-   id: impairments
    label: Impairments
    dtype: raw
    default: None
    hide: part

inputs:
-   id: downlink
    domain: message

outputs:
-   label: ant
    domain: stream
    dtype: complex
    multiplicity: ${ cell.antennas }
-   id: pdus
    domain: message
    optional: true

asserts:
- ${ isinstance(cell, cpscm.Cell) }
- ${ cell.downlink }
- ${ 0 <= load <= 1 }
- ${ 0 <= downlink_loss <= 1 }
- ${ real_ues is None or 0 <= real_ues <= len(cell.ues) }
- ${ seed >= 0 }
- ${ slots >= 0 }
- ${ slots_per_second >= 0 }

templates:
    imports: from gnuradio import cpscm
    make: >-
        cpscm.simulated_duplex_cell(${cell}, channel='${channel}', esn0_db=${esn0_db}, seed=${seed},
        impairments=${impairments}, load=${load}, slots=${slots}, slots_per_second=${slots_per_second},
        downlink_esn0_db=${downlink_esn0_db}, downlink_loss=${downlink_loss},
        oscillator_ppm=${oscillator_ppm}, distance_km=${distance_km}, real_ues=${real_ues})
    callbacks:
    - set_esn0_db(${esn0_db})
    - set_load(${load})
    - set_slots_per_second(${slots_per_second})

documentation: |-
    UEs with their own oscillators that find the downlink, join, and send seeded bursty traffic, and the air
    in both directions. Underlined parameters can change while it runs.

    Input:
        downlink: from a Duplex Base Station whose Downlink As is Messages. Each slot waits for it.

    Output:
        ant: each of the base station's antennas at cell.sample_rate.
        pdus: the messages that the UEs received, with ue_id, slot, sequence and sinr_db.

    Parameters:
        Cell: the ID of a CP-SCM Cell block with a downlink, such as field.
        Channel: Rayleigh has CP/2 equal-power taps and Flat has one. The TDLs are those of TR 38.901.
        Uplink Es/N0 (dB): per antenna, before power control.
        Downlink Es/N0 (dB): at each UE.
        Downlink Loss: the share of downlink slots that each UE misses outright, 0 to 1.
        Oscillators (ppm): each UE's error: drawn within +-this, or a list.
        Distances (km): each UE's: drawn from 0 to this, or a list. It sets the delay, and not the level.
        Real Receivers: how many UEs decode the downlink's samples. The rest follow its measured loss curve, which is much faster. None is all of up to 16 UEs, and otherwise none.
        Seed: fixes the traffic, the taps and the noise.
        Load: messages for each UE and slot, 0 to 1. Traffic starts when the UEs have joined.
        Slots per Second: the most to give in a second, which leaves time for a display; 0 is no limit.
        Slots: offer traffic for this many, and end when it is sent. 0 never ends.
        Impairments: None, or a dict of the simulator's settings, such as dict(doppler_hz=20, tone_db=10).

file_format: 1
