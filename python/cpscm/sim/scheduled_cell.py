"""A scheduled cell's UEs with seeded bursty traffic, and the score of what became of it."""

import math
from collections import Counter, deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..cell import Cell
from ..cell.values import integer, number
from ..mac.ues import ScheduledUes
from ..modem.decoder import SlotResult
from ..modem.packet_stats import Message, decibels
from ..modem.traffic import MessageQueue, random_payload
from .channel import Channel
from .score import ErrorCounts

LOAD = 0.1
_MEAN_BURST_MESSAGES = 4
_SMALLEST_BYTES, _LARGEST_BYTES = 40, 1000  # of a message; sizes are log-uniform
MOST_DRAIN_SLOTS = 1000
_KEPT_SLOTS = 2**11


class _QueuedMessage(NamedTuple):
    number: int
    slot: int
    size_bytes: int


class BurstyLoad:
    """Each UE is a two-state Markov chain that spends `load` of its time in bursts of a message a slot."""

    def __init__(self, cell: Cell, seed: list[int]) -> None:
        self._ue_ids, self._random = [ue.id for ue in cell.ues], np.random.default_rng(seed)
        self._bursting: np.ndarray | None = None

    def draw(self, load: float) -> Iterator[tuple[int, int]]:
        """The UE id and size in bytes of each message of the next slot."""
        start = min(1.0, load / _MEAN_BURST_MESSAGES / max(1 - load, 1e-9))
        stay = 1 - start * (1 - load) / load if load else 0
        chances = load if self._bursting is None else np.where(self._bursting, stay, start)
        self._bursting = self._random.random(len(self._ue_ids)) < chances
        for index in np.flatnonzero(self._bursting).tolist():
            log_size = self._random.uniform(math.log(_SMALLEST_BYTES), math.log(_LARGEST_BYTES))
            yield self._ue_ids[index], round(math.exp(log_size))


class LoadedCell:
    """The UEs join, offer traffic for `slots` slots (0 is for ever), and then send what is left.

    Args:
        load: messages for each UE and slot. A burst brings one a slot while it lasts.
    """

    def __init__(self, channel: Channel, slots: int = 0, load: float = LOAD) -> None:
        self.cell: Cell = channel.cell
        self.channel, self._slots = channel, integer("slots", slots, 0, 2**62) or 2**62
        self._queues = {ue.id: MessageQueue() for ue in self.cell.ues}
        self.set_load(load)
        self._bursts = BurstyLoad(self.cell, [channel.seed, 0x7472])
        self.first_slot: int | None = None  # of traffic: when all have joined, or have had their chance
        self.offered: Counter[int] = Counter()  # by UE id; those that found the queue full too
        self.queued: Counter[int] = Counter()
        self.score: ScheduledScore | None = None

    def set_load(self, load: float) -> None:
        self._load = number("load", load, 0, 1)

    @property
    def traffic_slots(self) -> int:
        return 0 if self.first_slot is None else min(self.channel.slot - self.first_slot, self._slots)

    def on_send(self, slot: int, ue_id: int, symbols: np.ndarray) -> None:
        if self.score and self.first_slot is not None:  # the packets that UEs join with are no traffic
            self.score.keep(slot, ue_id, symbols)

    def _offer(self, slot: int) -> list[tuple[int, int]]:
        """The UE id and size of each message that found room."""
        taken = []
        for ue_id, size in self._bursts.draw(self._load):
            self.offered[ue_id] += 1
            payload = random_payload(self.channel.seed, ue_id, self.queued[ue_id], size)
            if self._queues[ue_id].put(payload):
                if self.score:
                    self.score.waiting[ue_id].append(_QueuedMessage(self.queued[ue_id], slot, size))
                self.queued[ue_id] += 1
                taken.append((ue_id, size))
        return taken


class ScheduledSimulation(LoadedCell):
    """UEs whose control messages go by wire."""

    def __init__(self, channel: Channel, slots: int = 0, load: float = LOAD) -> None:
        super().__init__(channel, slots, load)
        self.ues = ScheduledUes(self.cell, self._queues)
        self.ues.on_send = self.on_send

    @property
    def ended(self) -> bool:
        if self.first_slot is None:
            return False
        drain_slots = self.channel.slot - self.first_slot - self._slots
        if drain_slots < 0:
            return False
        unacknowledged = any(terminal.arq.sizes for terminal in self.ues.terminals.values())
        queued = any(queue.queued_bytes for queue in self._queues.values())
        return drain_slots >= MOST_DRAIN_SLOTS or not (unacknowledged or queued)

    def step(self) -> np.ndarray:
        """The next slot's samples [M, n]."""
        slot = self.channel.slot
        if self.first_slot is None:
            joined = all(terminal.state == "active" for terminal in self.ues.terminals.values())
            self.first_slot = slot if joined or slot > 3 * len(self._queues) + 200 else None
        if self.first_slot is not None and slot < self.first_slot + self._slots:
            self._offer(slot)
        burst = self.ues.burst(slot)
        return self.channel.apply(
            {k: row for k, row in enumerate(burst.rows if burst else ()) if row is not None}
        )


class ScheduledScore:
    """Checks a receiver's symbols and a scheduler's messages against what a simulation sent."""

    def __init__(self, simulation: LoadedCell) -> None:
        self._simulation, cell = simulation, simulation.cell
        simulation.score = self
        self.waiting = {ue.id: deque[_QueuedMessage]() for ue in cell.ues}
        self._symbols: dict[int, dict[int, np.ndarray]] = {}
        self._ues = {ue.id: Counter[str]() for ue in cell.ues}
        self._errors = {ue.id: ErrorCounts() for ue in cell.ues}
        self._cfo_hz: dict[int, float] = {}
        self._delay_slots = Counter[int]()  # a histogram over messages
        self._on_air = Counter[int]()  # a histogram of UEs over slots
        self._theory_error = 0.0  # the error energy that M - Kv/L predicts, over the noise power

    def keep(self, slot: int, ue_id: int, symbols: np.ndarray) -> None:
        self._symbols.setdefault(slot, {})[ue_id] = symbols
        # Those of a slot that the receiver missed are never asked for.
        self._symbols.pop(slot - _KEPT_SLOTS, None)

    def forget_symbols(self) -> None:
        """Slot numbers are about to begin again."""
        self._symbols.clear()

    def add_slot(self, result: SlotResult, _: list[Message]) -> None:
        """A receiver's watcher."""
        for old in [slot for slot in list(self._symbols) if slot < result.slot]:
            self._symbols.pop(old, None)
        sent, cell = self._symbols.pop(result.slot, {}), result.cell
        if result.symbols is None or not sent:
            return
        self._on_air[len(sent)] += 1
        for index, ue in enumerate(cell.ues):
            if (truth := sent.get(ue.id)) is not None:
                estimates = result.symbols[:, cell.stream_slice(ue.id)]
                frames = len(truth)
                self._errors[ue.id].add(ue, truth.reshape(frames, -1), estimates.reshape(frames, -1))
                self._ues[ue.id].update(sent=1, undecoded=int(index not in result.packets))
                self._cfo_hz[ue.id] = float(result.cfo_hz[index])
                self._theory_error += truth.size / max(
                    cell.antennas - cell.total_streams / cell.max_streams, 1e-9
                )

    def add_message(self, message: Message) -> None:
        waiting, counts = self.waiting[message.ue_id], self._ues[message.ue_id]
        while waiting and waiting[0].number < message.sequence:
            waiting.popleft()
        if not waiting or waiting[0].number != message.sequence:
            counts["wrong"] += 1
            return
        queued = waiting.popleft()
        seed = self._simulation.channel.seed
        if message.payload != random_payload(seed, message.ue_id, queued.number, queued.size_bytes):
            counts["wrong"] += 1
            return
        counts.update(ok=1, bytes=queued.size_bytes)
        self._delay_slots[message.slot + 1 - queued.slot] += 1

    def report(self) -> dict[str, Any]:
        """Here a packet is a message that a UE was offered, however many slots and tries it took."""
        simulation, cell = self._simulation, self._simulation.cell
        total = sum(self._ues.values(), Counter[str]())
        errors = ErrorCounts.total(list(self._errors.values()))
        ues = [
            {
                "id": ue_id,
                "sinr_db": self._errors[ue_id].sinr_db,
                "cfo_hz": self._cfo_hz.get(ue_id),
                "packets_offered": simulation.offered[ue_id],
                "packets_ok": counts["ok"],
                "packets_lost": simulation.offered[ue_id] - counts["ok"],
                "packets_wrong": counts["wrong"],
                "bytes": counts["bytes"],
            }
            for ue_id, counts in self._ues.items()
        ]
        shares = [
            counts["ok"] / simulation.offered[key]
            for key, counts in self._ues.items()
            if simulation.offered[key]
        ]
        slot_s, start = cell.slot_length / cell.chip_rate, simulation.first_slot or 0
        return {
            **{
                key: sum(ue[key] for ue in ues)
                for key in ("packets_offered", "packets_ok", "packets_lost", "packets_wrong")
            },
            "ues_served": sum(counts["ok"] > 0 for counts in self._ues.values()),
            "join_slots": start,
            "drain_slots": simulation.channel.slot - start - simulation.traffic_slots,
            "throughput_bits_per_s": 8 * total["bytes"] / (max(simulation.channel.slot - start, 1) * slot_s),
            "delay_ms": {key: 1e3 * slot_s * slots for key, slots in _percentiles(self._delay_slots).items()},
            "fairness": _jain(shares),
            "throughput_fairness": _jain([counts["bytes"] for counts in self._ues.values()]),
            "ues_on_air": _percentiles(self._on_air),
            "air_loss": total["undecoded"] / total["sent"] if total["sent"] else None,
            "ber": errors.ber,
            "gain_db": errors.gain_db(simulation.channel.noise_var),
            "theory_gain_db": decibels(errors.symbols / self._theory_error) if self._theory_error else None,
            "ues": ues,
        }


def _percentiles(histogram: Counter[int]) -> dict[str, int]:
    values = sorted(histogram)
    below = np.cumsum([histogram[value] for value in values])
    return {
        f"p{rank}": values[int(np.searchsorted(below, below[-1] * rank / 100))]
        for rank in (10, 50, 90, 99)
        if values
    }


def _jain(values: list[float] | list[int]) -> float | None:
    return sum(values) ** 2 / (len(values) * sum(value**2 for value in values)) if any(values) else None
