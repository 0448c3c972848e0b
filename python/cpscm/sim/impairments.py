"""The simulator's settings. The block and the command line both take theirs from here."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..cell import Cell
from ..cell.values import integer, quantity, refuse_unknown
from ..errors import InputError
from .draws import Use, generator
from .tdl import TDL

PerUe = float | tuple[float, ...]  # a spread to draw from, or a value for each UE
PerRadio = PerUe
Level = float | None  # in dB; None, or the text "off", is off
Frequencies = tuple[float, ...]
MAX_START_SLOTS = 4
MAX_TONES = 64
_PER_RADIO = ("radio_cfo_hz", "radio_skew_samples")
# A study's journal is identified by its settings, so these are named there only when they are set.
_NAMED_WHEN_SET = ("tone_", "interferer", "burst_", "phase_noise_", "ue_phase_noise_", "radio")


def _about(low: float, high: float, text: str) -> dict[str, Any]:
    return {"range": (low, high), "help": text}


@dataclass(frozen=True)
class Impairments:
    """Everything is off by default. Numbers may be text, and lists may be text with commas."""

    delay_spread_ns: float = dataclasses.field(
        default=100.0, metadata=_about(0, 1e9, "RMS delay spread of the TDL channels")
    )
    doppler_hz: float = dataclasses.field(
        default=0.0, metadata=_about(0, 1e9, "largest Doppler shift; 0 draws a new channel each slot")
    )
    correlation: float = dataclasses.field(
        default=0.0, metadata=_about(0, 1, "fading correlation of neighbouring antennas")
    )
    start_samples: int = dataclasses.field(
        default=0, metadata=_about(0, 2**40, "samples of noise before the first slot")
    )
    ue_delay_chips: PerUe = dataclasses.field(
        default=0.0, metadata=_about(0, 1e9, "each UE's delay: drawn from 0 to this, or a list")
    )
    cfo_hz: float = dataclasses.field(
        default=0.0, metadata=_about(-1e12, 1e12, "frequency offset common to all UEs")
    )
    ue_cfo_hz: PerUe = dataclasses.field(
        default=0.0, metadata=_about(-1e12, 1e12, "each UE's further offset: drawn within +-this, or a list")
    )
    ue_power_db: PerUe = dataclasses.field(
        default=0.0, metadata=_about(-100, 100, "each UE's power error: drawn within +-this, or a list")
    )
    drift_ppm: float = dataclasses.field(
        default=0.0, metadata=_about(-1000, 1000, "how much faster the receiver's sample clock runs")
    )
    dc_offset: float = dataclasses.field(
        default=0.0, metadata=_about(0, 100, "DC on each antenna, as a fraction of the RMS amplitude")
    )
    lo_phase: bool = dataclasses.field(
        default=False, metadata=_about(0, 1, "give each UE and each antenna a random, fixed phase")
    )
    adc_bits: int = dataclasses.field(
        default=0, metadata=_about(0, 24, "quantise and clip I and Q to this many bits; 0 is off")
    )
    clip: bool = dataclasses.field(default=False, metadata=_about(0, 1, "clip I and Q at full scale"))
    headroom_db: float = dataclasses.field(
        default=15.0, metadata=_about(-20, 100, "full scale over the RMS level, when clipping or quantising")
    )
    tone_db: Level = dataclasses.field(
        default=None, metadata=_about(-100, 100, "level of each tone over the whole signal on an antenna")
    )
    tone_hz: Frequencies = dataclasses.field(
        default=(), metadata=_about(-1e12, 1e12, "the tones' frequencies; without any, one is drawn")
    )
    interferer_db: Level = dataclasses.field(
        default=None, metadata=_about(-100, 100, "level of each wideband interferer over the whole signal")
    )
    interferers: int = dataclasses.field(
        default=1, metadata=_about(1, 64, "how many wideband interferers there are")
    )
    interferer_taps: int = dataclasses.field(
        default=1,
        metadata=_about(1, 256, "taps, a chip apart, in the channel of a wideband or bursty interferer"),
    )
    burst_db: Level = dataclasses.field(
        default=None,
        metadata=_about(-100, 100, "level of wideband bursts, while they last, over the whole signal"),
    )
    burst_us: float = dataclasses.field(
        default=200.0, metadata=_about(1, 1e7, "length of a burst in microseconds")
    )
    burst_duty: float = dataclasses.field(
        default=0.3, metadata=_about(1e-6, 1, "share of the time that the bursts take")
    )
    phase_noise_hz: float = dataclasses.field(
        default=0.0, metadata=_about(0, 1e6, "3 dB linewidth of each receiving radio's oscillator")
    )
    ue_phase_noise_hz: float = dataclasses.field(
        default=0.0, metadata=_about(0, 1e6, "3 dB linewidth of each UE's oscillator")
    )
    radios: int = dataclasses.field(
        default=0,
        metadata=_about(
            0, 4096, "radios that share the antennas equally; 0 is one, or as many as a list has"
        ),
    )
    radio_cfo_hz: PerRadio = dataclasses.field(
        default=0.0,
        metadata=_about(-1e12, 1e12, "each radio's frequency offset: drawn within +-this, or a list"),
    )
    radio_skew_samples: PerRadio = dataclasses.field(
        default=0.0,
        metadata=_about(0, 1e9, "whole samples that each radio is late by: drawn from 0 to this, or a list"),
    )

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            vars(self)[field.name] = _checked(field, getattr(self, field.name))

    @staticmethod
    def of(settings: "Impairments | Mapping[str, Any] | None") -> "Impairments":
        if settings is None or isinstance(settings, Impairments):
            return settings or Impairments()
        if not isinstance(settings, Mapping):
            raise InputError(f"impairments is {settings!r}; give a dict, such as {{'cfo_hz': 1000}}")
        refuse_unknown("impairments", map(str, settings), [f.name for f in dataclasses.fields(Impairments)])
        return Impairments(**settings)

    def changed(self) -> dict[str, Any]:
        """The settings that differ from their defaults."""
        return {
            f.name: vars(self)[f.name] for f in dataclasses.fields(self) if vars(self)[f.name] != f.default
        }

    def document(self) -> dict[str, Any]:
        """The settings as a study records them."""
        changed = self.changed()
        return {
            name: value
            for name, value in vars(self).items()
            if name in changed or not name.startswith(_NAMED_WHEN_SET)
        }

    @property
    def radio_count(self) -> int:
        lists = [vars(self)[name] for name in _PER_RADIO if isinstance(vars(self)[name], tuple)]
        return self.radios or max([1, *map(len, lists)])

    @property
    def interference_power(self) -> float:
        """Over the whole signal's, while a burst is on the air."""
        sources = (
            (self.tone_db, len(self.tone_hz) or 1),
            (self.interferer_db, self.interferers),
            (self.burst_db, 1),
        )
        return sum(count * 10 ** (level / 10) for level, count in sources if level is not None)

    def check(self, cell: Cell) -> None:
        """Refuse what does not fit the cell."""
        limits = {
            "doppler_hz": (cell.chip_rate / cell.fft_size / 2, "half a bin"),
            "start_samples": (MAX_START_SLOTS * cell.slot_samples, f"{MAX_START_SLOTS} slots"),
            "ue_delay_chips": (cell.slot_length, "a slot"),
            "cfo_hz": (cell.chip_rate / 4, "a quarter of the chip rate"),
            "ue_cfo_hz": (cell.chip_rate / 4, "a quarter of the chip rate"),
            "tone_hz": (cell.chip_rate * cell.oversampling / 2, "half the sample rate"),
            "interferer_taps": (cell.frame_length, "a frame"),
            "radio_cfo_hz": (cell.chip_rate / 4, "a quarter of the chip rate"),
            "radio_skew_samples": (cell.slot_samples, "a slot"),
        }
        self._check_radios(cell)
        if len(self.tone_hz) > MAX_TONES:
            raise InputError(f"tone_hz has {len(self.tone_hz)} values; give at most {MAX_TONES}")
        for name, value in vars(self).items():
            if name.startswith("ue_") and isinstance(value, tuple) and len(value) != len(cell.ues):
                raise InputError(
                    f"{name} has {len(value)} values; give one for each of the {len(cell.ues)} UEs, "
                    "or a single spread"
                )
            if name not in limits:
                continue
            limit, reason = limits[name]
            if (size := np.abs(value).max(initial=0)) > limit:
                raise InputError(f"{name} reaches {size:g}; give at most {limit:g}, {reason}")

    def _check_radios(self, cell: Cell) -> None:
        count = self.radio_count
        for name in _PER_RADIO:
            if isinstance(value := vars(self)[name], tuple) and len(value) != count:
                raise InputError(
                    f"{name} has {len(value)} values; give one for each of the {count} radios, "
                    "or a single spread"
                )
        if cell.antennas % count:
            raise InputError(
                f"{count} radios cannot share {cell.antennas} antennas equally; "
                f"give a number of radios that divides {cell.antennas}"
            )
        if np.mod(self.radio_skew_samples, 1).any():
            raise InputError(f"radio_skew_samples is {self.radio_skew_samples}; give whole samples")

    def without_effect(self, cell: Cell, channel: object) -> dict[str, str]:
        """The settings that cannot matter here, whatever their value, each with the reason and a remedy."""
        reasons = {}
        if str(channel).lower() not in TDL:
            reasons["delay_spread_ns"] = (
                f"on the channel {channel}, whose delays are fixed; use tdl-a to tdl-e"
            )
        if not (self.clip or self.adc_bits):
            reasons["headroom_db"] = "without a converter; set clip or adc_bits"
        if cell.antennas == 1:
            reasons["correlation"] = "on one antenna; use more antennas"
        if self.tone_db is None:
            reasons["tone_hz"] = "without a tone; set tone_db"
        if self.interferer_db is None:
            reasons["interferers"] = "without a wideband interferer; set interferer_db"
        if self.burst_db is None:
            reasons["burst_us"] = reasons["burst_duty"] = "without bursts; set burst_db"
        if self.interferer_db is None and self.burst_db is None:
            reasons["interferer_taps"] = "without an interferer; set interferer_db or burst_db"
        if not (self.phase_noise_hz or self.radio_cfo_hz or self.radio_skew_samples) and self.radios > 1:
            reasons["radios"] = (
                "while the radios are alike; set radio_cfo_hz, radio_skew_samples or phase_noise_hz"
            )
        return reasons

    def refuse_without_effect(self, cell: Cell, channel: object) -> None:
        """A default or a zero passes: a GRC block hands over every field, used or not."""
        for name, reason in self.without_effect(cell, channel).items():
            if self.changed().get(name):
                undo = "leave it at its default" if name.startswith(_NAMED_WHEN_SET) else "set it to 0"
                raise InputError(f"{name} has no effect {reason}, or {undo}")

    def effective(self, cell: Cell, channel: object) -> "Impairments":
        """The same, with the settings that cannot matter here at their defaults."""
        unused = self.without_effect(cell, channel)
        return Impairments(**{name: value for name, value in vars(self).items() if name not in unused})

    def delays_chips(self, cell: Cell, seed: int) -> np.ndarray:
        return _per_ue(self.ue_delay_chips, 0, cell, seed, Use.DELAY)

    def frequencies_hz(self, cell: Cell, seed: int) -> np.ndarray:
        """Each UE's whole offset, the common part included."""
        return self.cfo_hz + _per_ue(self.ue_cfo_hz, -1, cell, seed, Use.FREQUENCY)

    def powers_db(self, cell: Cell, seed: int) -> np.ndarray:
        return _per_ue(self.ue_power_db, -1, cell, seed, Use.POWER)

    def tones_hz(self, cell: Cell, seed: int) -> Frequencies:
        """A drawn tone lies in the middle 80% of the signal's band."""
        return self.tone_hz or (cell.chip_rate * generator(seed, Use.TONE_FREQUENCY).uniform(-0.4, 0.4),)

    def radio_frequencies_hz(self, seed: int) -> np.ndarray:
        if isinstance(self.radio_cfo_hz, tuple):
            return np.array(self.radio_cfo_hz)
        return self.radio_cfo_hz * generator(seed, Use.RADIO_FREQUENCY).uniform(-1, 1, self.radio_count)

    def radio_skews(self, seed: int) -> np.ndarray:
        if isinstance(self.radio_skew_samples, tuple):
            return np.array(self.radio_skew_samples, int)
        return generator(seed, Use.RADIO_SKEW).integers(0, int(self.radio_skew_samples) + 1, self.radio_count)


def _per_ue(value: PerUe, low: float, cell: Cell, seed: int, use: Use) -> np.ndarray:
    if isinstance(value, tuple):
        return np.array(value)
    if not value:
        return np.zeros(len(cell.ues))
    return value * np.array([generator(seed, use, ue_id=ue.id).uniform(low, 1) for ue in cell.ues])


def _checked(field: dataclasses.Field, value: Any) -> Any:
    name, (low, high) = field.name, field.metadata["range"]

    def number(item: Any, least: float) -> float:
        if not least <= (result := quantity(name, item)) <= high:
            raise InputError(f"{name} is {item!r}; give a number from {least:g} to {high:g}")
        return result

    if field.type is bool:
        if not isinstance(value, int | np.bool_) or value not in (0, 1):
            raise InputError(f"{name} is {value!r}; give True or False")
        return bool(value)
    if field.type is int:
        return integer(name, value, low, high)
    if field.type is float:
        return number(value, low)
    if field.type is Level:
        return None if value is None or (isinstance(value, str) and value == "off") else number(value, low)
    if isinstance(value, str) and "," in value:
        value = value.removesuffix(",").split(",")
    if isinstance(value, Iterable) and not isinstance(value, str):
        return tuple(number(item, low) for item in value)
    return (number(value, low),) if field.type is Frequencies else number(value, 0)
