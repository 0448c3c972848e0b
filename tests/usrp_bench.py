"""What the USRP tests share: the bar on real radios, and a base station that hears a mock sink."""

from collections import defaultdict

import numpy as np
from gnuradio import uhd
from gnuradio.cpscm.modem.receiver import Receiver
from gnuradio.cpscm.sim.channel import Channel


def bar_radios(setter=setattr):
    """Replace everything in gr-uhd that opens or seeks a device."""

    def barred(*args, **kwargs):
        raise AssertionError("a test reached for a real radio")

    for module in (uhd, uhd.uhd_python):
        for name in ("usrp_source", "usrp_sink", "amsg_source", "rfnoc_graph", "find", "find_devices"):
            setter(module, name, barred)


class Listener:
    """A mock sink's `on_air`."""

    def __init__(self, cell, ue_ids):
        self.cell, self.ue_ids, self.pieces = cell, ue_ids, []

    def __call__(self, sample, rows):
        self.pieces.append((sample, rows))

    def decode(self):
        """Each UE's messages. Idle slots are left out, so a burst that is off the grid stays off it."""
        cell, size = self.cell, self.cell.slot_samples
        slots = defaultdict(lambda: np.zeros((len(self.ue_ids), size), np.complex64))
        for sample, rows in self.pieces:
            while rows.size:
                slot, at = divmod(sample, size)
                part, rows = rows[:, : size - at], rows[:, size - at :]
                slots[slot][:, at : at + part.shape[1]] = part
                sample += part.shape[1]
        got = defaultdict(list)
        receiver = Receiver(cell, lambda _, messages: [got[m.ue_id].append(m.payload) for m in messages])
        channel, indices = Channel(cell, esn0_db=30), [cell.ue_index(ue_id) for ue_id in self.ue_ids]
        receiver.begin(0)
        for slot in [-1, *sorted(slots), -1, -1]:
            receiver.feed(list(channel.apply(dict(zip(indices, slots[slot], strict=True)))))
        receiver.finish()
        return got
