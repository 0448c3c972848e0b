"""The UEs of one radio as one block."""

import os
from collections.abc import Sequence
from typing import Any

from ...cell import Cell
from ...errors import InputError
from ...modem.bursts import FixedBursts
from ...modem.warm_up import warm_up_transmitter
from ..base import CellSource
from ..checks import refuse_downlink
from ..control_messages import take_grants
from .burst_streamer import LEAD_S, BurstStreamer
from .packet_source import Intake


class burst_transmitter(BurstStreamer):
    """Timed bursts for a USRP sink: an output and a PDU input for each of `ue_ids`.

    The inputs are `pdus0`, `pdus1` and so on, or `pdus` for a single UE, as GRC names them.

    Args:
        traffic: "pdus" from the message ports, "file" from `paths`, or "random" from `seed`.
        lead_s: how long before its time a slot goes to the radio.
    """

    def __init__(
        self,
        cell: CellSource,
        ue_ids: Sequence[int],
        traffic: str = "pdus",
        paths: Sequence[str | os.PathLike[str]] = (),
        seed: int = 0,
        lead_s: float = LEAD_S,
    ) -> None:
        cell = Cell.load(cell)
        refuse_downlink(cell, "burst_transmitter", "duplex_ue")
        if not ue_ids or len(set(ue_ids)) < len(ue_ids):
            raise InputError(f"ue_ids is {list(ue_ids)}; name at least one UE, and each once")
        if isinstance(paths, str) or ((paths or traffic == "file") and len(paths) != len(ue_ids)):
            raise InputError(f"paths is {paths!r}; give a list with a file for each of {len(ue_ids)} UEs")
        self._intakes = {
            ue_id: Intake(cell.ue(ue_id).id, traffic, path, seed)
            for ue_id, path in zip(ue_ids, paths or [""] * len(ue_ids), strict=True)
        }
        self._bursts = FixedBursts(cell, {ue_id: each.traffic for ue_id, each in self._intakes.items()})
        warm_up_transmitter(cell)
        super().__init__(cell, self._bursts, lead_s)
        for index, intake in enumerate(self._intakes.values()):
            self.listen(f"pdus{index}" if len(ue_ids) > 1 else "pdus", intake.put)
        self.listen("grants", lambda message: take_grants(cell, self._bursts.grants, message))
        self._senders = len(ue_ids)
        # The stock handler ends a source as soon as one sender is done, whatever is still queued.
        self.listen("system", self._sender_done, register=False)

    def report(self) -> dict[str, Any]:
        ues = [
            {"id": ue_id, "packets_sent": self._bursts.packets[ue_id].sent, "dropped": intake.dropped}
            for ue_id, intake in self._intakes.items()
        ]
        return {**super().report(), "ues": ues}

    def _sender_done(self, message: Any) -> None:
        # The notice does not say which input it is for.
        self._senders -= 1
        if not self._senders:
            for intake in self._intakes.values():
                intake.close()
