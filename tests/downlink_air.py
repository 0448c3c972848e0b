"""A downlink as a UE's radio samples it, and the measurement behind modem/downlink/loss.py.

`python tests/downlink_air.py` prints that file's curves.
"""

import numpy as np
import scipy.optimize
import scipy.signal
import scipy.special
from gnuradio.cpscm.cell import Cell
from gnuradio.cpscm.modem.downlink.format import MCS, DataBlock, DownlinkSlot, data_room
from gnuradio.cpscm.modem.downlink.receiver import DownlinkReceiver
from gnuradio.cpscm.modem.downlink.transmitter import downlink_samples

FIELD = Cell.load("field")
UPLINK_HZ, DOWNLINK_HZ = 2.41e9, 2.45e9


def full_slots(cell, first, count, mcs, control_bytes=40, seed=0):
    rng = np.random.default_rng(seed)
    room = data_room(cell, control_bytes, [], mcs)
    return [
        DownlinkSlot(slot, rng.bytes(control_bytes), (DataBlock(1, mcs, rng.bytes(room)),) if room else ())
        for slot in range(first, first + count)
    ]


def broadcast(cell, slots):
    return np.concatenate([downlink_samples(cell, slot) for slot in slots])


def at_times(samples, times):
    """Band-limited interpolation: eight times by the DFT, then straight lines."""
    fine = scipy.signal.resample(samples, 8 * len(samples))
    return np.interp(8 * times, np.arange(len(fine)), fine, 0, 0)


def through_air(cell, samples, snr_db, ppm=0.0, delay=0, seed=0):
    """As a radio that is `ppm` fast takes them, after `delay` of its own samples."""
    rng, error = np.random.default_rng(seed), ppm * 1e-6
    if ppm:
        times = np.arange(len(samples)) / (1 + error)
        turns = -error * DOWNLINK_HZ * times / cell.sample_rate
        samples = at_times(samples, times) * np.exp(2j * np.pi * turns)
    samples = np.concatenate([np.zeros(delay), samples, np.zeros(cell.slot_samples // 2)])
    spread = 0.2 * np.sqrt(cell.oversampling / 2) * 10 ** (-snr_db / 20)
    return (samples + spread * rng.standard_normal(2 * len(samples)).view(complex)).astype(np.complex64)


def listen(cell, samples, chunk=5000, **options):
    heard = []
    receiver = DownlinkReceiver(cell, heard.append, [1], **options)
    receiver.begin(0)
    for first in range(0, len(samples), chunk):
        receiver.feed([samples[first : first + chunk]])
    receiver.finish()
    receiver.close()
    return heard, receiver.report()


def losses(clean, count, snr_db, seed=0):
    """The shares lost of `count` beacons, and of the control words and blocks behind them; then the SINR."""
    heard, _ = listen(FIELD, through_air(FIELD, clean, snr_db, delay=777, seed=seed), 2**16)
    kept = np.array([sum(each.control is not None for each in heard), sum(len(each.data) for each in heard)])
    sinr_db = np.mean([each.sinr_db for each in heard] or [snr_db])
    return 1 - len(heard) / count, *(1 - kept / max(len(heard), 1)), sinr_db


def _fit(name, mcs, control_bytes, column, snr_db, step, count=500):
    clean, points = broadcast(FIELD, full_slots(FIELD, 0, count, mcs, control_bytes)), []
    while len(points) < 2 or points[-1][1] > 0.004:
        measured = losses(clean, count, snr_db, len(points))
        points.append((measured[3], measured[column]))
        snr_db += step
    x, y = np.transpose(points)

    def surprise(curve):
        z = (curve[0] - x) / abs(curve[1])
        return -(y * scipy.special.log_expit(z) + (1 - y) * scipy.special.log_expit(-z)).sum()

    half, width = scipy.optimize.minimize(surprise, [x.mean(), 0.3], method="Nelder-Mead").x
    print(f"{name}: half lost at {half:.2f} dB, width {abs(width):.2f} dB;", np.round(points, 3).tolist())


if __name__ == "__main__":
    _fit("beacon", 0, 40, 0, -5, 1)
    _fit("control at 1/3", 0, 40, 1, -2, 0.5)
    _fit("control at 1/2", 0, 200, 1, 0.5, 0.5)
    for number, start in enumerate((-1.5, 1, 4.5, 6.5, 11, 16.5, 21.5)[: len(MCS)]):
        _fit(f"MCS {number}", number, 40, 2, start, 0.5)
