"""From least-squares taps to a channel estimate: who is on the air, and a Wiener weight for each tap."""

import numpy as np

from ..runtime.jit import kernel, routine, stage
from ..runtime.simd import at, scalars
from .activity import is_heard
from .bundles import Estimator, RawTaps

# The spread of phase steps, in radians a frame, that is assumed before any is measured.
_STEP_PRIOR = 0.2


@kernel
def find_taps(raw: RawTaps, pilots: np.ndarray, noise: np.ndarray) -> None:
    """Each tap's signal-to-noise ratio, all zero for a silent UE, and each antenna's share of it."""
    power, snrs, shares = raw.power, raw.snrs, raw.shares
    antennas, length = power.shape[1:]
    users, live = len(pilots), 0
    for antenna in range(antennas):
        live += noise[antenna] > 0
    live = max(live, 1)
    profiles, heard = np.zeros((users, length), np.float32), np.zeros((users, antennas), np.float32)
    excess = np.zeros(users)
    for user in range(users):
        target = at(scalars(profiles), user * length)
        for antenna in range(antennas):
            if noise[antenna] > 0:
                source = at(scalars(power), (pilots[user] * antennas + antenna) * length)
                weight, summed = np.float32(1 / (noise[antenna] * live)), np.float32(0)
                for t in range(length):
                    target[t] += weight * source[t]
                    summed += weight * source[t]
                heard[user, antenna] = summed - length / live
                excess[user] += heard[user, antenna] / length

    shares[:] = 0
    snrs[:] = 0
    for user in range(users):
        if is_heard(raw, noise, pilots, user, profiles[user], excess):
            _tap_snrs(profiles[user], live, snrs[user])
            for antenna in range(antennas):
                shares[antenna] += heard[user, antenna]
    summed_shares = 1e-9
    for antenna in range(antennas):
        shares[antenna] = max(shares[antenna], 0)
        summed_shares += shares[antenna]
    for antenna in range(antennas):
        shares[antenna] *= live / summed_shares


@routine
def _tap_snrs(profile: np.ndarray, live: int, out: np.ndarray) -> None:
    """A tap counts if it stands out by itself, or if it and its neighbours do together."""
    spread = 1 / np.sqrt(live)
    for t in range(len(profile)):
        if profile[t] > 1 + 3 * spread + 2 / live:
            out[t] = profile[t] - 1
            continue
        low, high, near = max(0, t - 2), min(len(profile), t + 3), 0.0
        for neighbour in range(low, high):
            near += min(profile[neighbour], 1 + 4 * spread)
        near /= high - low
        if near > 1 + 2.5 * spread / np.sqrt(high - low):
            out[t] = max(0.0, (profile[t] + near) / 2 - 1)


@routine
def _weigh_taps(estimator: Estimator) -> None:
    """h = snr / (1 + snr) * h_ls for each tap, and the power that the remaining error adds to the noise."""
    pilots, raw, channel = estimator
    antennas, users, length = channel.taps.shape
    for antenna in range(antennas):
        share, error = raw.shares[antenna], np.float32(0)
        for user in range(users):
            snr, gain = at(scalars(raw.snrs), user * length), pilots.gains[user]
            cost = gain * gain * pilots.loads[user]
            source = at(scalars(raw.taps), (pilots.numbers[user] * antennas + antenna) * length)
            target = at(scalars(channel.taps), (antenna * users + user) * length)
            for t in range(length):
                weight = share * snr[t] / (share * snr[t] + np.float32(1))
                error += weight * cost
                target[t] = complex(source[t].real * weight * gain, source[t].imag * weight * gain)
        noise = channel.noise_var[antenna]
        channel.error_var[antenna] = error * noise
        channel.antenna_gains[antenna] = (noise > 0) / np.sqrt(max(noise + error * noise, 1e-37))


@routine
def _summarise(estimator: Estimator) -> None:
    """Each UE's power and delay, and the precision of its phase step. An unsure step shrinks."""
    pilots, raw, channel = estimator
    (users, length), frames = raw.snrs.shape, raw.covers.shape[2]
    live, weighted_noise = 0, 0.0
    for antenna in range(len(raw.shares)):
        live += channel.noise_var[antenna] > 0
        weighted_noise += raw.shares[antenna] * channel.noise_var[antenna]
    for user in range(users):
        energy = moment = precision = 0.0
        for t in range(length):
            energy, moment = energy + raw.snrs[user, t], moment + t * raw.snrs[user, t]
        if energy == 0:
            channel.phase_step_rad[user] = 0
        elif pilots.alone[user]:
            # The pilots' energy over noise in one frame sets how well a step between frames is known.
            each = energy * live / frames
            precision = (frames - 1) / (1 / (each * (frames - 1)) + live * length / (2 * each**2))
            channel.phase_step_rad[user] *= precision / (precision + _STEP_PRIOR**-2)
        channel.phase_step_precision[user] = precision
        channel.power[user] = energy * pilots.gains[user] ** 2 * weighted_noise / max(live, 1)
        channel.delay_chips[user] = moment / energy if energy else 0.0
        channel.active[user] = channel.power[user] > 0


@stage
def wiener_denoise(estimator: Estimator) -> None:
    """The channel estimate, from the raw taps and the noise."""
    pilots, raw, channel = estimator
    find_taps(raw, pilots.numbers, channel.noise_var)
    _weigh_taps(estimator)
    _summarise(estimator)
