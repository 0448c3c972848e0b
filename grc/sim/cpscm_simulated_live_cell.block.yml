id: cpscm_simulated_live_cell
label: Simulated Live Cell
category: '[CP-SCM]/Live Cell'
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
    options: [rayleigh, flat, tdl-a, tdl-b, tdl-c, tdl-d, tdl-e, file]
    option_labels: [Rayleigh, Flat, TDL-A, TDL-B, TDL-C, TDL-D, TDL-E, From file]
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
    label: Apply
    category: Impairments
    dtype: bool
    default: 'True'
    hide: part
-   id: delay_spread_ns
    label: Delay Spread (ns)
    category: Impairments
    dtype: real
    default: '100'
    hide: part
-   id: doppler_hz
    label: Doppler (Hz)
    category: Impairments
    dtype: real
    default: '0'
    hide: part
-   id: correlation
    label: Antenna Correlation
    category: Impairments
    dtype: real
    default: '0'
    hide: part
-   id: start_samples
    label: Start (samples)
    category: Impairments
    dtype: int
    default: '0'
    hide: part
-   id: ue_delay_chips
    label: UE Delay (chips)
    category: Impairments
    dtype: raw
    default: '0'
    hide: part
-   id: cfo_hz
    label: Frequency Offset (Hz)
    category: Impairments
    dtype: real
    default: '0'
    hide: part
-   id: ue_cfo_hz
    label: UE Frequency Offset (Hz)
    category: Impairments
    dtype: raw
    default: '0'
    hide: part
-   id: ue_power_db
    label: UE Power Error (dB)
    category: Impairments
    dtype: raw
    default: '0'
    hide: part
-   id: drift_ppm
    label: Clock Drift (ppm)
    category: Impairments
    dtype: real
    default: '0'
    hide: part
-   id: dc_offset
    label: DC Offset
    category: Impairments
    dtype: real
    default: '0'
    hide: part
-   id: lo_phase
    label: Random LO Phase
    category: Impairments
    dtype: bool
    default: 'False'
    hide: part
-   id: adc_bits
    label: ADC Bits
    category: Impairments
    dtype: int
    default: '0'
    hide: part
-   id: clip
    label: Clip
    category: Impairments
    dtype: bool
    default: 'False'
    hide: part
-   id: headroom_db
    label: Headroom (dB)
    category: Impairments
    dtype: real
    default: '15'
    hide: part
-   id: tone_db
    label: Tone Level (dB)
    category: Interference
    dtype: raw
    default: 'None'
    hide: part
-   id: tone_hz
    label: Tone Frequencies (Hz)
    category: Interference
    dtype: raw
    default: '()'
    hide: part
-   id: interferer_db
    label: Wideband Level (dB)
    category: Interference
    dtype: raw
    default: 'None'
    hide: part
-   id: interferers
    label: Wideband Interferers
    category: Interference
    dtype: int
    default: '1'
    hide: part
-   id: interferer_taps
    label: Interferer Taps
    category: Interference
    dtype: int
    default: '1'
    hide: part
-   id: burst_db
    label: Burst Level (dB)
    category: Interference
    dtype: raw
    default: 'None'
    hide: part
-   id: burst_us
    label: Burst Length (us)
    category: Interference
    dtype: real
    default: '200'
    hide: part
-   id: burst_duty
    label: Burst Duty
    category: Interference
    dtype: real
    default: '0.3'
    hide: part
-   id: phase_noise_hz
    label: Radio Linewidth (Hz)
    category: Oscillators
    dtype: real
    default: '0'
    hide: part
-   id: ue_phase_noise_hz
    label: UE Linewidth (Hz)
    category: Oscillators
    dtype: real
    default: '0'
    hide: part
-   id: radios
    label: Radios
    category: Oscillators
    dtype: int
    default: '0'
    hide: part
-   id: radio_cfo_hz
    label: Radio Offset (Hz)
    category: Oscillators
    dtype: raw
    default: '0'
    hide: part
-   id: radio_skew_samples
    label: Radio Skew (samples)
    category: Oscillators
    dtype: raw
    default: '0'
    hide: part

inputs:
-   id: schedules
    domain: message

outputs:
-   label: ant
    domain: stream
    dtype: complex
    multiplicity: ${ cell.antennas }
-   id: control
    domain: message

asserts:
- ${ isinstance(cell, cpscm.Cell) }
- ${ not cell.downlink }
- ${ cell.live }
- ${ 0 <= load <= 1 }
- ${ channel != 'file' or len(path) > 0 }
- ${ esn0_db >= -100 }
- ${ seed >= 0 }
- ${ slots >= 0 }
- ${ slots_per_second >= 0 }
- ${ doppler_hz >= 0 }
- ${ 0 <= correlation <= 1 }
- ${ 0 <= adc_bits <= 24 }

templates:
    imports: from gnuradio import cpscm
    make: |-
        cpscm.simulated_live_cell(${cell}, channel=${ path if channel == 'file' else repr(str(channel)) }, esn0_db=${esn0_db}, seed=${seed},
            load=${load}, slots=${slots}, slots_per_second=${slots_per_second},
            impairments=dict(
                delay_spread_ns=${delay_spread_ns},
                doppler_hz=${doppler_hz},
                correlation=${correlation},
                start_samples=${start_samples},
                ue_delay_chips=${ue_delay_chips},
                cfo_hz=${cfo_hz},
                ue_cfo_hz=${ue_cfo_hz},
                ue_power_db=${ue_power_db},
                drift_ppm=${drift_ppm},
                dc_offset=${dc_offset},
                lo_phase=${lo_phase},
                adc_bits=${adc_bits},
                clip=${clip},
                headroom_db=${headroom_db},
                tone_db=${tone_db},
                tone_hz=${tone_hz},
                interferer_db=${interferer_db},
                interferers=${interferers},
                interferer_taps=${interferer_taps},
                burst_db=${burst_db},
                burst_us=${burst_us},
                burst_duty=${burst_duty},
                phase_noise_hz=${phase_noise_hz},
                ue_phase_noise_hz=${ue_phase_noise_hz},
                radios=${radios},
                radio_cfo_hz=${radio_cfo_hz},
                radio_skew_samples=${radio_skew_samples},
            ) if ${impairments} else None)
    callbacks:
    - set_esn0_db(${esn0_db})
    - set_cfo_hz(${cfo_hz} if ${impairments} else 0)
    - set_ue_cfo_hz(${ue_cfo_hz} if ${impairments} else 0)
    - set_ue_power_db(${ue_power_db} if ${impairments} else 0)
    - set_doppler_hz(${doppler_hz} if ${impairments} else 0)
    - set_correlation(${correlation} if ${impairments} else 0)
    - set_tone_db(${tone_db} if ${impairments} else None)
    - set_interferer_db(${interferer_db} if ${impairments} else None)
    - set_burst_db(${burst_db} if ${impairments} else None)
    - set_load(${load})
    - set_slots_per_second(${slots_per_second})

documentation: |-
    UEs that join, report seeded bursty traffic and send what they are granted, through the
    Multi-Antenna Channel's model. Underlined parameters can change while it runs.
    For a cell with a downlink, use Simulated Duplex Cell.

    Input:
        schedules: from the Scheduler. Each slot waits for its schedule.

    Output:
        ant: each antenna at cell.sample_rate.
        control: the UEs' joins and queue reports, for the Scheduler.

    Parameters:
        Cell: the ID of a CP-SCM Cell block with a live cell, such as mmtc.
        Channel: Rayleigh has CP/2 equal-power taps and Flat has one. The TDLs are those of TR 38.901.
        Taps File: a .npz, .npy or .mat that holds taps [M, K, at most CP + 1], used for every slot.
        Es/N0 (dB): per antenna, before power control. A change takes effect at the next slot.
        Seed: fixes the packets, the taps and the noise.
        Load: messages for each UE and slot, 0 to 1. Traffic starts when the UEs have joined.
        Slots per Second: the most to give in a second, which leaves time for a display; 0 is no limit.
        Slots: offer traffic for this many, and end when it is sent. 0 never ends.
        Apply: False puts every impairment, interferer and oscillator back to its default.
        Delay Spread (ns): RMS delay spread of the TDL channels.
        Doppler (Hz): largest Doppler shift; 0 draws a new channel each slot.
        Antenna Correlation: fading correlation of neighbouring antennas.
        Start (samples): samples of noise before the first slot.
        UE Delay (chips): each UE's delay: drawn from 0 to this, or a list.
        Frequency Offset (Hz): frequency offset common to all UEs.
        UE Frequency Offset (Hz): each UE's further offset: drawn within +-this, or a list.
        UE Power Error (dB): each UE's power error: drawn within +-this, or a list.
        Clock Drift (ppm): how much faster the receiver's sample clock runs.
        DC Offset: DC on each antenna, as a fraction of the RMS amplitude.
        Random LO Phase: give each UE and each antenna a random, fixed phase.
        ADC Bits: quantise and clip I and Q to this many bits; 0 is off.
        Clip: clip I and Q at full scale.
        Headroom (dB): full scale over the RMS level, when clipping or quantising.
        Tone Level (dB): level of each tone over the whole signal on an antenna; None is off.
        Tone Frequencies (Hz): the tones' frequencies; without any, one is drawn.
        Wideband Level (dB): level of each wideband interferer over the whole signal; None is off.
        Wideband Interferers: how many wideband interferers there are.
        Interferer Taps: taps, a chip apart, in the channel of a wideband or bursty interferer.
        Burst Level (dB): level of wideband bursts, while they last, over the whole signal; None is off.
        Burst Length (us): length of a burst in microseconds.
        Burst Duty: share of the time that the bursts take.
        Radio Linewidth (Hz): 3 dB linewidth of each receiving radio's oscillator.
        UE Linewidth (Hz): 3 dB linewidth of each UE's oscillator.
        Radios: radios that share the antennas equally; 0 is one, or as many as a list has.
        Radio Offset (Hz): each radio's frequency offset: drawn within +-this, or a list.
        Radio Skew (samples): whole samples that each radio is late by: drawn from 0 to this, or a list.

file_format: 1
