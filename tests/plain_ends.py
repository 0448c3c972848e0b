"""A sink and a source with no modem in them, for radios that do both at once."""

import numpy as np
from gnuradio.cpscm.modem.bursts import Burst


class Sink:
    """Keeps every sample. `first` is the number of the first, and `next` of the one to come."""

    def __init__(self):
        self.first = self.next = None
        self.blocks, self.skips, self.begins, self.finished = [], [], 0, 0

    def begin(self, sample):
        self.first = self.next = sample
        self.blocks, self.begins = [], self.begins + 1

    def feed(self, antennas):
        rows = np.array(antennas)
        self.blocks.append((self.next, rows @ [2**-15, 2**-15 * 1j] if rows.dtype == np.int16 else rows))
        self.next += rows.shape[1]

    def skip(self, count):
        self.skips.append(count)
        self.next += count

    def finish(self):
        self.finished += 1

    def samples(self):
        """[antennas, n] from `first` on, with zeros for gaps."""
        out = np.zeros((len(self.blocks[0][1]), self.next - self.first), np.complex64)
        for start, rows in self.blocks:
            out[:, start - self.first :][:, : rows.shape[1]] = rows
        return out


class Source:
    """Sends `make(slot)`. `ahead` has how many samples past those in `sink` each slot was asked for."""

    def __init__(self, ue_id, make=lambda slot: None, sink=None, count=None):
        self.ue_ids, self.make, self.sink, self.count = [ue_id], make, sink, count
        self.slots, self.ahead, self.size = [], [], 0

    @property
    def ended(self):
        return len(self.slots) == self.count

    def burst(self, slot):
        self.slots.append(slot)
        burst = self.make(slot)
        self.size = len(burst.rows[0]) if burst else self.size
        if self.sink and self.sink.next is not None and self.size:
            self.ahead.append(slot * self.size - self.sink.next)
        return burst


def pulse(size, advance=0):
    """A smooth pulse in the middle of a slot."""
    return Burst([0.5 * np.exp(-(((np.arange(size) - size / 2) / 20) ** 2)).astype(np.complex64)], advance)


def centres(sink):
    """The sample number of each pulse on the first antenna, to a fraction of a sample."""
    power = abs(sink.samples()[0]).astype(float) ** 2
    loud = np.flatnonzero(power > power.max() / 4)
    spans = [
        np.arange(run[0] - 40, run[-1] + 40) for run in np.split(loud, np.flatnonzero(np.diff(loud) > 50) + 1)
    ]
    return np.array([sink.first + np.average(span, weights=power[span % len(power)]) for span in spans])
