"""A UE's transmitter, one slot at a time."""

import numpy as np

from ..cell import Cell
from ..coding import packet
from ..coding.packet import RESTART, SEQUENCES, Packet
from ..kernels.runtime.buffers import scratch
from ..kernels.waveform.fft_plan import fft_plan
from ..kernels.waveform.spreading import spread_slot
from ..phy.waveform import slot
from ..phy.waveform.constellation import map_bits
from ..phy.waveform.modulator import checked_symbols, modulate
from ..phy.waveform.sequences import spreading_spectrum
from ..phy.waveform.shaping import CEILING, LEVEL, shape_slot
from .traffic import Traffic


class Packetiser:
    """Numbers the packets that it takes from `traffic`."""

    def __init__(self, traffic: Traffic) -> None:
        self.traffic = traffic
        self.sent = 0

    def next(self, room: int) -> Packet | None:
        taken = self.traffic.take(room)
        if taken is None:
            return None
        self.sent += 1
        return numbered(self.sent - 1, *taken)


def numbered(number: int, payload: bytes, flags: int) -> Packet:
    """A transmitter's packet `number`, counted from 0."""
    return Packet(payload, number % SEQUENCES, flags | (RESTART if number == 0 else 0))


def packet_symbols(cell: Cell, ue_id: int, sent: Packet, redundancy: int = 0) -> np.ndarray:
    """[data frames, L_k, P]"""
    ue = cell.ue(ue_id)
    bits = packet.encode(cell, ue, sent, redundancy)
    return map_bits(bits, ue.modulation).reshape(cell.data_frames, ue.streams, -1)


def slot_samples(cell: Cell, ue_id: int, sent: Packet) -> np.ndarray:
    """The slot that carries a packet, at the radio's rate and level."""
    return symbol_samples(cell, ue_id, packet_symbols(cell, ue_id, sent))


def symbol_samples(cell: Cell, ue_id: int, symbols: np.ndarray) -> np.ndarray:
    pilots = slot.pilot_chips(cell, ue_id)
    if cell.oversampling > 1 or cell.spreading == "none":
        return shape_slot(cell, slot.insert_pilots(cell, modulate(cell, ue_id, symbols), pilots))
    # With no pulse to shape, the same steps fit in one call.
    given, spectrum = checked_symbols(cell, ue_id, symbols), spreading_spectrum(cell, ue_id)[None]
    out = np.empty((len(given) + cell.pilot_frames, cell.frame_length), np.complex64)
    plan, lead = fft_plan(cell.fft_size, scratch, "spreading fft"), min(slot.lead_frames(cell), len(given))
    spread_slot(plan, given, cell.max_streams, spectrum, pilots, lead, LEVEL, CEILING, out)
    return out.reshape(-1)


def check_link(cell: Cell) -> None:
    """Refuse a cell that `Detector` takes but that cannot carry pilots or packets."""
    slot.check_air_format(cell)
    for ue in cell.ues:
        packet.payload_size(cell, ue)
