"""Where the FFT window goes, from the pilots' delay profile.

Folded over the cyclic shifts, the profile is a circle, and the window's edge belongs in one of its gaps.
The widest gap need not be the right one: paths at 0 and 20 of 32 chips look like paths at -12 and 0.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import routine
from ..runtime.simd import at, scalars

MAX_GAPS = 5
GAP = np.dtype([("edge", np.int64), ("move", np.int64), ("width", np.int64), ("correlation", np.complex128)])


class Profile(NamedTuple):
    by_delay: np.ndarray  # [N] the despread pilots' power, summed over frames and antennas
    folded: np.ndarray  # [spacing] the same, summed over the cyclic shifts
    excess: np.ndarray  # [2 spacing] `folded` over its floor, twice over so that it can be read as a circle
    loudness: np.ndarray  # [2 spacing] its logarithm, which gives weak echoes a say
    nearness: np.ndarray  # [spacing] how much a path this far behind the edge counts against it
    cost: np.ndarray  # [spacing] of each place for the edge
    gaps: np.ndarray  # [MAX_GAPS] of GAP, the widest first


@routine
def _weigh_edges(profile: Profile) -> float:
    """Fill in `excess`, `loudness` and `cost`. Returns the largest excess."""
    folded, excess, loudness, spacing = profile.folded, profile.excess, profile.loudness, len(profile.folded)
    floor, peak = np.inf, 0.0
    for t in range(spacing):
        floor, peak = min(floor, (folded[t] + folded[t - 1] + folded[t - 2]) / 3), max(peak, folded[t])
    floor = max(floor, 1e-7 * peak)
    for t in range(spacing):
        excess[t] = excess[t + spacing] = max(folded[t] / floor - 1.3, 1e-9)
        loudness[t] = loudness[t + spacing] = np.log1p(excess[t])
    for edge in range(spacing):
        cost, behind = 0.0, at(scalars(loudness), edge)
        for t in range(spacing):
            cost += behind[t] * scalars(profile.nearness)[t]
        profile.cost[edge] = cost
    return max(peak / floor - 1.3, 1e-9)


@routine
def _unfold(profile: Profile, edge: int, correlation: np.ndarray, bias: float) -> tuple[int, complex]:
    """The edge fixes the move modulo the shift spacing, and the prefix correlation picks among those."""
    spacing, length = len(profile.folded), len(correlation)
    weight = 0.0
    for t in range(spacing):
        weight += profile.excess[t]
    best, score, found = 0, -1.0, 0j
    reach = length // 2 // spacing + 1
    for move in range(edge - reach * spacing, length // 2 + spacing // 2, spacing):
        if 2 * abs(move) > length + spacing:
            continue
        value, index = 0j, move % length
        for t in range(spacing):
            value += profile.excess[edge + t] / weight * correlation[index]
            index = index + 1 if index + 1 < length else 0
        merit = abs(value) + (bias if 2 * abs(move) <= spacing else 0)
        if merit > score:
            best, score, found = move, merit, value
    return best, found


@routine
def _is_narrow_gap(excess: np.ndarray, edge: int) -> bool:
    """Whether this is the bottom of a dip between two close paths, whose tails can hide it from `cost`."""
    spacing = len(excess) // 2
    for bottom in (edge - 1, edge):
        left = right = 0.0
        for step in range(1, 4):
            left, right = (
                max(left, excess[(bottom - step) % spacing]),
                max(right, excess[(bottom + step) % spacing]),
            )
        level = excess[bottom % spacing]
        lowest = level <= excess[(bottom - 1) % spacing] and level <= excess[(bottom + 1) % spacing]
        if lowest and min(left, right) > 1 + 1.3 * level:
            return True
    return False


@routine
def _is_new_gap(profile: Profile, edge: int, count: int) -> bool:
    """Whether paths lie between this edge and that of each gap found so far, both ways round."""
    excess, spacing = profile.excess, len(profile.folded)
    here = min(excess[edge], excess[edge + spacing - 1])
    for index in range(count):
        distance, one_way, other_way = (profile.gaps[index].edge - edge) % spacing, 0.0, 0.0
        for step in range(spacing):
            if step < distance:
                one_way = max(one_way, excess[edge + step])
            else:
                other_way = max(other_way, excess[edge + step])
        if min(one_way, other_way) <= 1 + 1.3 * here:
            return False
    return True


@routine
def find_gaps(profile: Profile, prefix: int, correlation: np.ndarray, bias: float) -> int:
    """Each gap's move of the slot, which puts the channel in the middle of the prefix. Returns their number.

    Of moves that differ by whole shift spacings, the shortest has `bias` in its favour.
    """
    cost, excess, spacing = profile.cost, profile.excess, len(profile.folded)
    peak = _weigh_edges(profile)
    quiet, count = 0.1 * peak, 0
    while count < MAX_GAPS:
        edge = -1
        for t in range(spacing):
            lowest_here = cost[t] <= cost[t - 1] and cost[t] <= cost[(t + 1) % spacing]
            in_a_gap = count == 0 or excess[t] + excess[t + spacing - 1] < 2 * quiet
            possible = in_a_gap and (lowest_here or (count > 0 and _is_narrow_gap(excess, t)))
            if possible and (edge < 0 or cost[t] < cost[edge]) and _is_new_gap(profile, t, count):
                edge = t
        if edge < 0:
            break
        clear, faint = 0, max(1e-4 * peak, min(1.0, quiet))
        while 2 * clear < spacing and max(excess[edge + clear], excess[edge + spacing - 1 - clear]) < faint:
            clear += 1
        move, value = _unfold(profile, edge, correlation, bias)
        gap = profile.gaps[count]
        gap.move = move + (spacing - min(spacing, prefix + 1)) // 2
        gap.edge, gap.width, gap.correlation = edge, 2 * clear, value
        count += 1
    return count


@routine
def judge_window(profile: Profile, move: int, granted: np.ndarray, looks: int) -> float:
    """How badly a window fits, with `by_delay` of the moved slot and `excess` of the unmoved one.

    A path outside the prefix leaks into every delay, so the right window has the lowest floor. The result
    is that floor's logarithm, in units of its chance variation. Where that cannot tell, it is better
    to hear one more of the cyclic shifts that are `granted`, and one fewer of the others.
    `looks` is the number of frames times antennas.
    """
    spacing, size = len(profile.folded), len(profile.by_delay)
    floor, count = 1e-30, 0
    for t in range(spacing):
        if profile.excess[(t + move) % spacing] < 0.5:
            for shift in range(len(granted)):
                floor, count = floor + profile.by_delay[shift * spacing + t], count + 1
    floor /= max(count, 1)
    badness = np.log(floor) / np.sqrt(spacing / size / (max(count, 1) * looks))
    for shift in range(len(granted)):
        level = 0.0
        for t in range(spacing):
            level += profile.by_delay[shift * spacing + t] / (floor * spacing)
        if level > 1 + 6 / np.sqrt(spacing):
            badness += -3 if granted[shift] else 3
    return badness
