"""Sending packets with the module's transmitter, and feeding samples to its receiver."""

import numpy as np
from gnuradio.cpscm import Cell
from gnuradio.cpscm.coding.packet import FIRST, LAST, payload_size
from gnuradio.cpscm.modem.receiver import Receiver
from gnuradio.cpscm.modem.transmitter import numbered, slot_samples
from reference import gaussian

SMALL = Cell.load("small")


OFFSETS = {"own": 0.02, "spread": 0.25, "dc": 0.03}


def send(rng, cell, counts):
    """Each UE's packets and samples."""
    counts = np.broadcast_to(counts, len(cell.ues))
    packets = [
        [numbered(n, rng.bytes(payload_size(cell, ue)), FIRST | LAST) for n in range(count)]
        for ue, count in zip(cell.ues, counts, strict=True)
    ]
    slots = [[slot_samples(cell, ue.id, p) for p in own] for ue, own in zip(cell.ues, packets, strict=True)]
    return packets, [np.concatenate([np.zeros(0, "F"), *own]) for own in slots]


def rayleigh(rng, cell, length=None):
    length = length or cell.cp_length // 2 * cell.oversampling
    return gaussian(rng, cell.antennas, len(cell.ues), length) / np.sqrt(length)


def receive(cell, *pieces, **options):
    """Pieces are samples, or counts of missing ones. Returns packets by UE, results and the receiver."""
    results = []
    receiver = Receiver(cell, lambda result, _: results.append(result), **options)
    for piece in pieces:
        if isinstance(piece, int):
            receiver.skip(piece)
        else:
            receiver.feed(list(np.ascontiguousarray(piece)))
    receiver.finish()
    return (
        [[r.packets[k] for r in results if k in r.packets] for k in range(len(cell.ues))],
        results,
        receiver,
    )
