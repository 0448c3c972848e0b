"""Who is served first. A policy is any function from a Demand to a priority; the highest go first."""

from collections.abc import Callable
from typing import NamedTuple

from ..cell.values import choice


class Demand(NamedTuple):
    """A UE with something to send."""

    ue_id: int
    queued_bytes: int
    waited_slots: int  # since its last grant
    rate: float  # the bytes that one stream would carry for it in this slot
    average: float  # the bytes a slot that it has been granted, over about 100 slots


Policy = Callable[[Demand], float]

POLICIES: dict[str, Policy] = {
    "round-robin": lambda demand: demand.waited_slots,
    "proportional-fair": lambda demand: demand.rate / (demand.average + 1e-9),
}


def find_policy(policy: str | Policy) -> Policy:
    return policy if callable(policy) else POLICIES[choice("policy", policy, POLICIES)]
