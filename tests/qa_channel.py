"""The simulated channel and its files, without GNU Radio."""

import numpy as np
import pytest
from gnuradio.cpscm import Cell, InputError
from gnuradio.cpscm.sim.channel import Channel
from reference import gaussian, through_channel

CELL = Cell.load("small")


@pytest.mark.parametrize("length", [1, 10, 11, 33])
def test_file_taps_are_convolved_across_any_cuts(length, tmp_path):
    rng = np.random.default_rng(length)
    taps, chips = gaussian(rng, 4, 6, length), gaussian(rng, 6, 1500)
    np.savez(tmp_path / "h.npz", taps=taps)
    whole, cut, quiet = (Channel(CELL, tmp_path / "h.npz", 10, 3, frames_per_slot=2) for _ in range(3))
    expected = through_channel(taps, chips) + quiet.apply(np.zeros_like(chips))
    pieces = [cut.apply(piece) for piece in np.split(chips, [1, 3, 3, 20, 575, 577, 1400], axis=1)]
    np.testing.assert_allclose(whole.apply(chips), expected, atol=1e-4)
    np.testing.assert_allclose(np.hstack(pieces), expected, atol=1e-4)


@pytest.mark.parametrize(("name", "length"), [("rayleigh", 16), ("flat", 1)])
def test_drawn_taps_have_equal_shares_of_unit_power(name, length):
    taps = np.array([Channel(CELL, name).taps(slot) for slot in range(200)])
    np.testing.assert_allclose(
        np.mean(abs(taps) ** 2, axis=(0, 1, 2)), np.full(length, 1 / length), rtol=0.06
    )


def test_a_new_esn0_waits_for_the_next_slot():
    channel = Channel(CELL, esn0_db=0, frames_per_slot=4)
    channel.apply(np.zeros((6, 288)))
    channel.set_esn0_db(20)
    power = abs(channel.apply(np.zeros((6, 7 * 288)))) ** 2
    assert [power[:, :864].mean(), power[:, 864:].mean()] == pytest.approx([1, 0.01], rel=0.1)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"h": np.ones((4, 6, 1))}, "no array 'taps'"),
        ({"taps": np.ones((6, 4, 1))}, "4 antennas, 6 UEs"),
        ({"taps": np.ones((4, 6, 34))}, "covers 33"),
        ({"taps": np.full((4, 6, 1), np.nan)}, "NaN"),
        ({"taps": np.full((4, 6, 1), "a")}, "complex numbers"),
        ({"taps": np.ones((4, 6, 1), object)}, "not a usable"),
    ],
)
def test_bad_files(arrays, cause, tmp_path):
    np.savez(tmp_path / "h.npz", **arrays)
    with pytest.raises(InputError, match=cause):
        Channel(CELL, tmp_path / "h.npz")


def test_unreadable_files(tmp_path):
    with pytest.raises(InputError, match="cannot read"):
        Channel(CELL, tmp_path / "h.npz")
    (tmp_path / "h.npz").write_text("text")
    with pytest.raises(InputError, match="not a usable"):
        Channel(CELL, tmp_path / "h.npz")
