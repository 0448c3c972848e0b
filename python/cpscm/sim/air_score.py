"""Checking the messages of one direction by their bytes alone, since a restart begins their numbers again."""

from collections import Counter, defaultdict, deque
from collections.abc import Mapping
from typing import Any

from ..modem.traffic import random_payload

_NAME_BYTES = 8  # every seeded message is longer, and no two begin alike
_LOOK_BACK = 4096  # a message doubled from further back counts as wrong


class DeliveryScore:
    """Message n of a UE is `random_payload(seed, ue_id, n, size)`. They must arrive once, and in order.

    Attributes:
        counts: by UE id: "sent", "ok", "bytes", "doubled" and "wrong".
    """

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self.counts: dict[int, Counter[str]] = defaultdict(Counter)
        self._sizes: dict[int, deque[int]] = defaultdict(deque)  # of those that may still come

    def next_payload(self, ue_id: int, size: int) -> bytes:
        return random_payload(self._seed, ue_id, self.counts[ue_id]["sent"], size)

    def sent(self, ue_id: int, size: int) -> None:
        self.counts[ue_id]["sent"] += 1
        self._sizes[ue_id].append(size)

    def arrived(self, ue_id: int, payload: bytes) -> int | None:
        """The message's number, or None if it is wrong or has come before."""
        counts, sizes = self.counts[ue_id], self._sizes[ue_id]
        first = counts["sent"] - len(sizes)

        def begins(number: int) -> bool:
            return payload[:_NAME_BYTES] == random_payload(self._seed, ue_id, number, _NAME_BYTES)

        number = next(filter(begins, range(first, counts["sent"])), None)
        if number is None:
            doubled = any(map(begins, range(first - 1, max(first - _LOOK_BACK, 0) - 1, -1)))
            counts["doubled" if doubled else "wrong"] += 1
            return None
        if payload != random_payload(self._seed, ue_id, number, sizes[number - first]):
            counts["wrong"] += 1
            return None
        for _ in range(number - first + 1):
            sizes.popleft()
        counts.update(ok=1, bytes=len(payload))
        return number

    def report(self, counted: Mapping[int, int]) -> dict[str, Any]:
        """`counted` has, by UE id, how many messages the senders do not claim to have delivered."""
        lost = {ue_id: counts["sent"] - counts["ok"] for ue_id, counts in self.counts.items()}
        total = sum(self.counts.values(), Counter[str]())
        return {
            **{key: total[key] for key in ("sent", "ok", "bytes", "wrong", "doubled")},
            "lost_uncounted": sum(max(0, count - counted.get(ue_id, 0)) for ue_id, count in lost.items()),
        }
