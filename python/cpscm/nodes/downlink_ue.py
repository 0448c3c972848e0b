"""A running UE of a cell with a downlink: its terminal, its outputs, and when it is done."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..coding.packet import SEQUENCES
from ..mac.air.terminal import AirTerminal
from ..modem.bursts import Burst
from ..net.packet_outputs import Files, Output
from ..net.tunnel import Tunnel
from .running import Stop

_HINT_S = 5.0  # of the air
_HINTS = {
    "searching": "no beacon yet; check --downlink-freq, --downlink-gain, and that both ends have one cell",
    "joining": "the base station is heard, but does not answer; check --freq and --gain, that its cell "
    "lists this UE, and that its --lead is longer than ours",
}
_NEWS = {
    "searching": "the beacon has gone; silent until it is back",
    "joining": "hearing the base station; asking to join",
    "active": "joined",
}


class DownlinkUe:
    """A SampleSink and a BurstSource around a terminal. Outputs are written in the feeding thread.

    Attributes:
        outputs: with any, the UE stays until the base station has nothing more for it.
    """

    def __init__(
        self, terminal: AirTerminal, tunnel: Tunnel | None, stop: Stop, say: Callable[[str], None]
    ) -> None:
        self.ue_ids = terminal.ue_ids
        self.outputs: dict[str, Output] = {}
        self._terminal, self._tunnel, self._stop, self._say = terminal, tunnel, stop, say
        self._samples = self._quiet_slots = 0
        self._state, self._hint_at = terminal.state, _HINT_S
        self._join_s: float | None = None

    @property
    def ended(self) -> bool:
        terminal = self._terminal
        # The base station goes on asking until it knows that the last data came, so wait for it to stop.
        settled = terminal.downlink_ended and self._quiet_slots > 2 * terminal.round_trip_slots
        return terminal.ended and (settled or not self.outputs)

    def burst(self, slot: int) -> Burst | None:
        # After a fault, an acknowledgement could be for a message that was never written.
        burst = None if self._stop.failure else self._terminal.burst(slot)
        self._quiet_slots = self._quiet_slots + 1 if burst is None and self._terminal.downlink_ended else 0
        return burst

    def begin(self, sample: int) -> None:
        self._terminal.begin(sample)

    def feed(self, antennas: Sequence[np.ndarray]) -> None:
        self._samples += len(antennas[0])
        self._terminal.feed(antennas)
        self._serve()

    def skip(self, count: int) -> None:
        self._samples += count
        self._terminal.skip(count)

    def drain(self) -> None:
        self._terminal.drain()
        self._serve()

    def finish(self) -> None:
        self._terminal.finish()
        self._write(last=True)

    def report(self) -> dict[str, Any]:
        files = self.outputs.get("files")
        air = self._terminal.report()
        kept = self.outputs and not any(output.dropped for output in self.outputs.values())
        row = {
            "finished": self._terminal.ended,
            "join_seconds": self._join_s,
            "received_complete": bool(air["received_complete"] and kept and not self._stop.failure),
        }
        return {
            "ues": [air | row],
            "tunnel": self._tunnel.report() if self._tunnel else None,
            "messages_dropped": {name: output.dropped for name, output in self.outputs.items()},
            "files_kept": [str(path) for path in files.kept] if isinstance(files, Files) else [],
        }

    def _serve(self) -> None:
        now = self._samples / self._terminal.cell.sample_rate
        self._write(last=False)
        if self._tunnel:
            with self._stop.on_fault():
                self._tunnel.read(now)
        if (state := self._terminal.state) != self._state:
            self._state, self._hint_at = state, now + _HINT_S
            self._say(_NEWS[state])
            if state == "active" and self._join_s is None:
                self._join_s = now
        elif now > self._hint_at and state in _HINTS:
            self._hint_at = float("inf")
            self._say(_HINTS[state])

    def _write(self, last: bool) -> None:
        messages = self._terminal.messages()
        for output in self.outputs.values():
            with self._stop.on_fault():
                for message in messages:
                    output.write(message._replace(sequence=message.sequence % SEQUENCES))
                output.flush(last)
