"""The base of the blocks that feed a USRP sink with timed bursts."""

import sys
from collections import Counter, deque
from fractions import Fraction
from typing import Any, NamedTuple, Protocol

import numpy as np
import pmt
from gnuradio import gr

from ...cell import Cell
from ...errors import InputError
from ...modem.bursts import LEAD_S, Burst, BurstSource
from ..base import WORK_DONE, Arrays, GuardedBlock
from ..timed_sink import seconds_of, time_stamp
from .burst_losses import REPORT_DELAY_S, SlotLosses

_NAP_S, _LONGEST_NAP_S, _WAKE_LATE_S = 0.0025, 0.01, 0.0002
_GUARD_S = 0.004  # a slot that is due sooner than this might come late, so it is left empty
_TAIL_SAMPLES = 32
_TX_TIME, _SOB, _EOB = map(pmt.intern, ("tx_time", "tx_sob", "tx_eob"))
_ASYNC_MSGS, _NO_EVENT = pmt.intern("async_msgs"), pmt.cons(pmt.PMT_NIL, pmt.make_dict())
_TIME_SPEC = pmt.intern("time_spec")
_EVENTS = {
    "time_error": "late",
    "underflow": "underflows",
    "underflow_in_packet": "underflows",
    "seq_error": "sequence_errors",
    "seq_error_in_burst": "sequence_errors",
}
_ADVICE = {
    "late": "a burst reached the radio after its time and was not sent; raise the lead",
    "underflows": "the radio ran out of samples inside a burst; raise the lead, or lower chip_rate",
    "sequence_errors": "samples were lost on the way to the radio; check the cable and the MTU",
    "slots_skipped": "slots were left empty and their packets sent later, because the host fell behind "
    "or a burst was restarted after a fault; raise the lead, or lower chip_rate",
    "slots_lost": "slots did not reach the air whole, so their packets are lost; give the host less to do",
}


class Clock(Protocol):
    def now(self) -> Fraction:
        """The radio's time in seconds."""

    def sleep(self, seconds: float) -> None: ...


class _Piece(NamedTuple):
    start: int  # in samples of the radio's time
    rows: np.ndarray
    first: bool
    last: bool = False

    @property
    def end(self) -> int:
        return self.start + self.rows.shape[1]


def check_lead(lead_s: float) -> None:
    if not 0.001 <= lead_s <= 1:
        raise InputError(f"the lead is {lead_s} s; give 0.001 to 1")


class BurstStreamer(GuardedBlock):
    """An output for each UE of `source`, asked for each slot `lead_s` before it is due on the air.

    Call `follow` before the flowgraph starts, and connect the sink's `async_msgs` to this block's.

    A slot is asked for up to `lead_s` and three slots before it begins, or with `just_in_time` up to
    `lead_s` and one slot. That suits a source that answers what it hears, and leaves less for a stall.
    """

    def __init__(
        self, cell: Cell, source: BurstSource, lead_s: float = LEAD_S, *, just_in_time: bool = False
    ) -> None:
        check_lead(lead_s)
        super().__init__([], [np.complex64] * len(source.ue_ids))
        self.cell, self._source, self._rate = cell, source, Fraction(cell.sample_rate)
        self._lead = round(lead_s * cell.sample_rate)
        self._just_in_time = just_in_time
        self._guard_samples = min(self._lead // 4, round(_GUARD_S * cell.sample_rate))
        self._report_delay = round(REPORT_DELAY_S * cell.sample_rate)
        self._losses = SlotLosses(cell.sample_rate)
        self._clock: Clock | None = None
        self._counts: Counter[str] = Counter()
        self._slot: int | None = None  # the next to ask for
        # A slot waits here until the next one shows whether it ends the burst.
        self._held: _Piece | None = None
        self._ready: deque[_Piece] = deque()  # refilled only when empty
        self._end = self._restarted = self._behind_until = 0
        self._broken = False
        self.done = False  # the source has ended, and all of it is sent
        self.set_tag_propagation_policy(gr.TPP_DONT)
        for port in range(len(source.ue_ids)):
            # The radio queues only some 65,536 samples, so the lead waits here. A sink frees what it took
            # only when all of it is sent, and that may be a whole lead.
            self.set_min_output_buffer(port, 2 * self._lead + 8 * cell.slot_samples)
        self.listen("async_msgs", self._note_event)

    def follow(self, clock: Clock) -> None:
        """Take time from this clock: a `radio.usrp.RadioClock`."""
        self._clock = clock

    def report(self) -> dict[str, Any]:
        """Counts so far, with `notes` that explain any trouble among them."""
        counts = {key: self._counts[key] for key in ("slots", "bursts", *_ADVICE)}
        counts.update(slots_lost=self._losses.lost, slots_unsent=self._losses.unsent)
        notes = [f"{key.replace('_', ' ')} {counts[key]}: {_ADVICE[key]}" for key in _ADVICE if counts[key]]
        return {**counts, "notes": notes}

    def prepare(self) -> None:
        if self.nitems_written(0) == 0:  # a new run, and not an unlock()
            self._held, self.done = None, False
            self._ready.clear()
            self._losses.restart()

    def process(self, inputs: Arrays, outputs: Arrays) -> int:
        if self._clock is None:
            raise InputError("there is no clock to send by; call follow(RadioClock(uhd, sink)) first")
        if not self._ready:
            now = self._observe(self._clock)
            if not self._source.ended:
                self._step(now, self._clock)
            elif self._held:
                self._release(last=True)
            # A sink that stopped sooner could cut its last burst, or leave a fault unreported.
            elif now > self._end + self._report_delay:
                self._losses.advance(now, self.nitems_written(0))  # the sink will take what is left
                self.done = True
                return WORK_DONE
            else:
                self._clock.sleep(_NAP_S)
        if self._ready:
            return self._write(outputs)
        # The scheduler parks a source that gives nothing for 250 ms, unless a message comes.
        self._post(_ASYNC_MSGS, _NO_EVENT)
        return 0

    def _observe(self, clock: Clock) -> int:
        """The radio's time in samples. Notes how far the sink has got, if the clock knows."""
        taken_s = getattr(clock, "taken_s", None)
        taken = round(taken_s() * self.cell.sample_rate) if taken_s else self.nitems_written(0)
        now = int(clock.now() * self._rate)
        self._losses.advance(now, taken)
        return now

    def _step(self, now: int, clock: Clock) -> None:
        size = self.cell.slot_samples
        # Unless the source is asked just in time: a slot for the one that is held, and one to spare.
        spare = 0 if self._just_in_time else 1
        horizon = (now + self._lead) // size + 1 + 2 * spare
        if self._slot is None:
            self._slot = horizon + 1 - spare
        elif self._due(self._slot) < now + self._guard_samples:
            # One stall costs only the slots that cannot be made in time, and working on wins the lead back.
            # A host that is soon behind again takes the whole lead: an empty slot is better than a lost one.
            soonest = min(horizon, (now + 2 * self._guard_samples) // size + 2 + spare)
            self._skip_to(max(horizon if now < self._behind_until else soonest, self._slot + 1 - spare))
            self._behind_until = now + self._lead + self._report_delay
        elif self._broken and self._held and now > self._restarted + self._report_delay:
            # A radio may ignore the stamps inside a burst, or drop the rest of a late one. A new burst
            # mends both, and needs a gap before it. Reports of the old one go on for a while.
            self._skip_to(self._slot + 1)
            self._restarted = self._slot * size
        self._broken = self._broken and self._held is not None
        if self._slot > horizon:
            if not self._ready:
                nap_s = min(_NAP_S, self._lead / self.cell.sample_rate / 8)
                if self._just_in_time:  # wake once, when the slot is due: each idle call costs CPU time
                    due_s = ((self._slot - 1) * size - self._lead - now) / self.cell.sample_rate
                    nap_s = min(due_s + _WAKE_LATE_S, _LONGEST_NAP_S)
                clock.sleep(nap_s)
            return
        burst = self._source.burst(self._slot)
        if burst is None:
            self._release(last=True)
        else:
            self._add(self._slot * size - burst.advance, burst)
        self._slot += 1

    def _due(self, slot: int) -> int:
        """The earliest that the next samples for the radio may be on the air."""
        if not self._just_in_time:
            return (slot - 2) * self.cell.slot_samples
        return self._held.start if self._held else (slot - 1) * self.cell.slot_samples

    def _skip_to(self, slot: int) -> None:
        assert self._slot is not None
        self._release(last=True)
        self._count("slots_skipped", slot - self._slot)
        self._slot = slot

    def _add(self, start: int, burst: Burst) -> None:
        size = self.cell.slot_samples
        gap = start - self._end
        joined = self._held is not None and gap < size
        # A step in the advance becomes silence, or comes off the slot's head, where the prefix is.
        pad, cut = max(gap, 0) if joined else 0, max(-gap, 0)
        if cut >= size:
            return
        rows = np.zeros((len(burst.rows), pad + size - cut), np.complex64)
        for out, row in zip(rows, burst.rows, strict=True):
            if row is not None:
                out[pad:] = row[cut:]
        self._release(last=not joined)
        self._held = _Piece(start - pad + cut, rows, first=not joined)
        self._end = self._held.end
        self._losses.add(self._held.start, self._end)
        self._counts.update(slots=1, bursts=int(not joined))
        if self._just_in_time and rows.shape[1] > _TAIL_SAMPLES:
            # Only the slot's tail need wait to learn whether it ends the burst.
            self._ready.append(self._held._replace(rows=rows[:, :-_TAIL_SAMPLES]))
            self._held = _Piece(self._end - _TAIL_SAMPLES, rows[:, -_TAIL_SAMPLES:], first=False)

    def _release(self, last: bool) -> None:
        if self._held:
            self._ready.append(self._held._replace(last=last))
            self._held = None

    def _write(self, outputs: Arrays) -> int:
        piece, offset = self._ready.popleft(), self.nitems_written(0)
        count = min(len(outputs[0]), piece.rows.shape[1])
        if rest := piece.rows.shape[1] - count:
            self._ready.appendleft(_Piece(piece.start + count, piece.rows[:, count:], False, piece.last))
        # A sink reads its own port 0 only, and any of our outputs may be some sink's port 0.
        for port, out in enumerate(outputs):
            out[:count] = piece.rows[port, :count]
            if piece.first:
                self.add_item_tag(port, offset, _TX_TIME, time_stamp(piece.start / self._rate))
                self.add_item_tag(port, offset, _SOB, pmt.PMT_T)
            if piece.last and not rest:
                self.add_item_tag(port, offset + count - 1, _EOB, pmt.PMT_T)
        return count

    def _note_event(self, message: Any) -> None:
        for code in _event_codes(message):
            if key := _EVENTS.get(code):
                self._count(key, 1)
                stamp = pmt.dict_ref(pmt.cdr(message), _TIME_SPEC, pmt.PMT_NIL)
                if pmt.is_null(stamp):
                    time = int(self._clock.now() * self._rate) if self._clock else 0
                else:
                    time = round(seconds_of(stamp) * self._rate)
                self._losses.fault(time)
                # gr-uhd stamps every packet, so after an underflow the burst goes on by itself, on the grid.
                self._broken |= key != "underflows" and time >= self._restarted and self._held is not None

    def _count(self, key: str, more: int) -> None:
        if not self._counts[key]:
            print(f"cpscm: {_ADVICE[key]}", file=sys.stderr)
        self._counts[key] += more


def _event_codes(message: Any) -> list[str]:
    try:
        if pmt.is_pair(message) and pmt.is_dict(pmt.cdr(message)):
            codes = pmt.dict_ref(pmt.cdr(message), pmt.intern("event_code"), pmt.PMT_NIL)
            return [str(pmt.nth(index, codes)) for index in range(pmt.length(codes))]
    except (TypeError, ValueError, RuntimeError):
        pass
    raise InputError("async_msgs got something that is no UHD event; connect it to the USRP sink's")
