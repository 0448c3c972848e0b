"""Why nothing was decoded: the usual causes, each tried on a few slots' worth of the samples.

But for silence and noise, a cause is named only if putting it right makes a packet pass its CRC.
"""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..cell import CODES, PRESETS, Cell
from ..cell.model import SPREADINGS
from ..errors import InputError
from ..modem.decoder import SlotResult
from ..modem.packet_stats import Message
from ..modem.receiver import Receiver
from ..radio.resampling import bandwidth_hz, converting, holds_signal
from ..recording.datatypes import component_type, signed
from ..recording.reader import Reader
from .antennas import Piece

_SLOTS = 3  # enough to hold two whole ones
_MOST_VALUES, _SCANNED_VALUES = 2**23, 2**26
_USUAL_MSPS = (1, 2, 2.048, 2.4, 2.5, 4, 5, 6, 6.25, 8, 10, 12, 12.5, 16, 20, 25, 30, 32, 40, 50, 56, 100)
_LTE_MSPS = (1.92, 3.84, 5.76, 7.68, 11.52, 15.36, 23.04, 30.72, 46.08, 61.44, 122.88)
_TYPES = (
    "cf32_le",
    "ci16_le",
    "cf32_be",
    "ci16_be",
    "cu8",
    "ci8",
    "cf64_le",
    "cf64_be",
    "ci32_le",
    "cu16_le",
)
_STEP_BINS = 2.5  # the receiver itself searches at least 1.5 bins either way


class Reading(NamedTuple):
    """How samples are taken."""

    cell: Cell
    rate: float
    offset_hz: float = 0.0
    swap_iq: bool = False


class Diagnosis(NamedTuple):
    cause: str  # a fixed word, for programs
    advice: str


def piece_size(reading: Reading) -> int:
    """Samples for each antenna. Where memory allows, enough even if the true rate is four times higher."""
    cell = reading.cell
    least = round(_SLOTS * cell.slot_samples * reading.rate / cell.sample_rate)
    return max(least, min(4 * least, _MOST_VALUES // cell.antennas))


def diagnose_recording(reading: Reading, reader: Reader) -> Diagnosis | None:
    """Try the loudest piece near the recording's start, and then its bytes as other sample types."""
    size, cell = piece_size(reading), reading.cell
    piece, loudest, most, seen = Piece(size), None, -1.0, 0
    for block in reader.blocks():
        if not isinstance(block, int):
            seen += len(block[0]) * cell.antennas
            if not piece.add(block):
                continue
        if piece.count:
            rows = piece.samples()
            if (energy := _energy(rows)) > most:
                loudest, most = rows, energy
            piece.clear()
        if seen > _SCANNED_VALUES and most > 0:
            break
    if piece.count and _energy(rows := piece.samples()) > most:
        loudest = rows
    if loudest is None:
        return None
    found = diagnose(reading, loudest)
    if found is None or found.cause in ("noise", "silence"):
        for name, rows in _as_other_types(reading, reader.paths, size):
            if _decodes(reading, rows) is not None:
                advice = f"the samples decode as {name}; give --format {name}, or correct core:datatype"
                return Diagnosis("format", advice)
    return found


def diagnose(reading: Reading, rows: np.ndarray) -> Diagnosis | None:
    """`rows` is complex64 [antennas, n], as the radio gave it."""
    if not (rows != rows[:, :1]).any():
        return Diagnosis(
            "silence", "the samples never change: they are silence; check the radio and its gain"
        )
    if reading.cell.live or rows.shape[1] < reading.cell.slot_samples:
        return None
    correlation = _correlation(rows)
    for trial, cause, advice in _trials(reading, rows, correlation):
        if (error_hz := _decodes(trial, rows)) is not None:
            if trial == reading:
                return None
            return Diagnosis(cause, advice.format(hz=round(trial.offset_hz + error_hz, -1)))
    # Tapered ends keep a tone within a few bins.
    ramp = np.minimum(np.linspace(0, 10, rows.shape[1], dtype=np.float32), 1)
    taper = np.sin(np.pi / 2 * ramp * ramp[::-1]) ** 2
    spectrum = fft.fft((rows - rows.mean(1, keepdims=True)) * taper)
    power = abs(spectrum).astype(np.float64) ** 2
    if (peaks := power > 0.03 * power.sum(1, keepdims=True)).any():
        narrow = ndimage.maximum_filter1d(peaks, 61, mode="wrap")
        if _decodes(reading, fft.ifft(spectrum * ~narrow)) is None:
            return None
        hz = fft.fftfreq(rows.shape[1], 1 / reading.rate)[power.sum(0).argmax()]
        return Diagnosis("tone", f"a tone at {hz:+,.0f} Hz hides the signal; remove its source, or retune")
    # With few prefixes in the piece, their absence shows nothing.
    if _prefix_sigmas(reading, rows) > 10 and correlation[len(correlation) // 500 + 16 :].max() < 6:
        advice = "the samples look like noise alone; check the tuning, the gain and that a UE was sending"
        return Diagnosis("noise", advice)
    return None


def _trials(
    reading: Reading, rows: np.ndarray, correlation: np.ndarray
) -> Iterator[tuple[Reading, str, str]]:
    """Each other way to take the samples that is worth a try, with its cause and advice."""
    cell, rate = reading.cell, reading.rate
    swapped = reading._replace(swap_iq=not reading.swap_iq)
    flag = "drop --swap-iq" if reading.swap_iq else "add --swap-iq"
    yield reading, "", ""
    yield swapped, "swapped-iq", f"I and Q are swapped; {flag}"
    usual = {1e6 * msps for msps in _USUAL_MSPS + _LTE_MSPS}
    usual |= {cell.chip_rate * times for times in (1, 2, 3, 4, 8)}
    others = [reading._replace(rate=other) for other in sorted(usual - {rate})]
    likely = [each for each in others if _has_prefix(each, correlation)]
    for trial in sorted(likely, key=lambda each: -_at_prefix(each, correlation))[:4]:
        if holds_signal(cell, trial.rate) and abs(trial.offset_hz) <= trial.rate / 2:
            advice = (
                f"the sample rate is {trial.rate:.10g}, not {rate:.10g}; "
                f"give rx --sample-rate {trial.rate:.10g}, or correct core:sample_rate"
            )
            yield trial, "rate", advice
            yield trial._replace(swap_iq=swapped.swap_iq), "rate", f"{advice}, and {flag}"
    for other, cause, advice in _other_cells(cell):
        for other_rate in dict.fromkeys((rate, other.sample_rate)):
            trial = reading._replace(cell=other, rate=other_rate)
            fits = holds_signal(other, other_rate) and abs(trial.offset_hz) <= other_rate / 2
            if fits and _has_prefix(trial, correlation):
                yield trial, cause, advice + f" at {other_rate:.10g} samples a second" * (other_rate != rate)
    if _has_prefix(reading, correlation):
        advice = "the cell's carrier is off centre; give --offset-hz={hz:.0f}"
        for hz in _carriers(reading, rows):
            for trial, more in ((reading, ""), (swapped, f", and {flag}")):
                yield trial._replace(offset_hz=-hz if trial.swap_iq else hz), "offset", advice + more


def _other_cells(cell: Cell) -> Iterator[tuple[Cell, str, str]]:
    with contextlib.suppress(InputError):
        other = cell.replace(oversampling=3 - cell.oversampling)
        yield other, "oversampling", f"the UEs' cell has oversampling = {other.oversampling}; use that"
    for spreading in SPREADINGS:
        with contextlib.suppress(InputError):
            if spreading != cell.spreading:
                advice = f'the UEs\' cell has spreading = "{spreading}"; use that'
                yield cell.replace(spreading=spreading), "cell", advice
    for code in CODES:
        with contextlib.suppress(InputError):
            if code != cell.code:
                yield (
                    cell.replace(code=code),
                    "cell",
                    f'the UEs\' cell has code = "{code}"; add --code {code}',
                )
    for name, preset in PRESETS.items():
        with contextlib.suppress(InputError):
            if not preset.live and (other := preset.replace(antennas=cell.antennas)) != cell:
                antennas = f" with antennas = {cell.antennas}" * (preset.antennas != cell.antennas)
                yield other, "cell", f"the signal is that of the preset {name}; use that cell{antennas}"


def _carriers(reading: Reading, rows: np.ndarray) -> list[float]:
    """Carriers to try: around the middle of the strongest band of the signal's width, and around 0 Hz."""
    cell, rate, size = reading.cell, reading.rate, 1024
    blocks = rows[:16, : rows.shape[1] // size * size].reshape(min(len(rows), 16), -1, size)
    step, centre = _STEP_BINS * cell.chip_rate / cell.fft_size, 0.0
    if blocks.size:
        # In decibels, the band's edges count for more than the channel's ripple or a tone.
        spectrum = np.log((abs(fft.fft(blocks)) ** 2).mean((0, 1), dtype=np.float64) + 1e-300)
        hz = fft.fftfreq(size, 1 / rate)
        band = abs(hz) < bandwidth_hz(cell) * 0.48
        centre = hz[fft.ifft(fft.fft(spectrum) * fft.fft(band)).real.argmax()]
    reach = 12 if rows.size < 2**21 else 4
    steps = sorted(range(-reach, reach + 1), key=abs)
    found = dict.fromkeys(step * (near + more) for more in steps for near in (round(centre / step), 0))
    return [hz for hz in found if abs(hz) <= rate / 2]


def _decodes(reading: Reading, rows: np.ndarray) -> float | None:
    """The carrier offset that is left, if a packet decodes."""
    offsets: list[float] = []

    def deliver(result: SlotResult, _: list[Message]) -> None:
        offsets.extend(float(result.cfo_hz[index]) for index in result.packets)

    try:
        receiver = Receiver(reading.cell, deliver, workers=1)
    except InputError:
        return None
    with contextlib.closing(receiver):
        sink = converting(reading.cell, receiver, *reading[1:])
        sink.begin(0)
        for start in range(0, rows.shape[1], 2**15):
            sink.feed(list(rows[:, start : start + 2**15]))
            if offsets:
                break
        sink.finish()
    return float(np.median(offsets)) if offsets else None


def _energy(rows: np.ndarray) -> float:
    return float(rows.var(axis=1).sum(dtype=np.float64)) * rows.shape[1]


def _correlation(rows: np.ndarray) -> np.ndarray:
    """The autocorrelation's magnitude at each lag, over its typical size. A prefix makes a peak."""
    some = rows[:: max(1, len(rows) // 4), : 2**18]
    some = some - some.mean(1, keepdims=True)
    # Phases alone, so that a few wild values or one loud antenna cannot rule.
    some /= np.maximum(abs(some), 1e-30)
    lags = fft.ifft(abs(fft.fft(some, fft.next_fast_len(some.shape[1]))) ** 2)[:, : some.shape[1] // 4 + 1]
    size = np.sqrt((abs(lags) ** 2).mean(0))
    return size / max(float(np.median(size)), 1e-30)


def _at_prefix(reading: Reading, correlation: np.ndarray) -> float:
    lag = reading.cell.fft_size * reading.rate / reading.cell.chip_rate
    return float(correlation[int(lag) : int(lag) + 2].max(initial=0))


def _has_prefix(reading: Reading, correlation: np.ndarray) -> bool:
    return _at_prefix(reading, correlation) > 3


def _prefix_sigmas(reading: Reading, rows: np.ndarray) -> float:
    """The peak that a strong signal would make in `_correlation`."""
    cell = reading.cell
    chips = min(rows.shape[1], 2**18) * cell.chip_rate / reading.rate
    return cell.cp_length / cell.frame_length * chips**0.5


def _as_other_types(reading: Reading, paths: Iterable[Path], size: int) -> Iterator[tuple[str, np.ndarray]]:
    """The middle of the data files, read as each usual sample type under which it shows a prefix."""
    antennas = reading.cell.antennas
    files = [path for path in sorted(paths) if path.suffix not in (".sigmf-meta", ".sigmf-collection")]
    if not files or antennas % len(files):
        return
    channels, length = antennas // len(files), min(path.stat().st_size for path in files)
    for name in _TYPES:
        kind = component_type("the type", name)
        width = 2 * channels * kind.itemsize
        if not (count := min(size, length // width)):
            continue
        first = (length // width - count) // 2 * width
        parts = [signed(np.fromfile(path, kind, 2 * channels * count, offset=first)) for path in files]
        values = np.hstack([part.reshape(count, -1) for part in parts])
        if _has_prefix(reading, _correlation(_scaled(values[:, :8]))):
            yield name, _scaled(values)


def _scaled(values: np.ndarray) -> np.ndarray:
    """I and Q values [n, 2 * antennas] of any type and size, as complex64 [antennas, n] within full scale."""
    with np.errstate(all="ignore"):
        values = np.nan_to_num(values.astype(np.float64), posinf=0, neginf=0)
        scale = np.quantile(abs(values[::16]), 0.9) or 1.0
        values = np.clip(values / scale / 10, -1, 1).astype(np.float32, order="C")
    return np.ascontiguousarray(values.view(np.complex64).T)
