"""`--radio soapy` on a strict stand-in for the library."""

import sys

import fake_soapy
import numpy as np
import pytest
from fake_soapy import Radio
from gnuradio.cpscm import Cell, Ue
from gnuradio.cpscm.cli.main import main
from gnuradio.cpscm.errors import InputError
from gnuradio.cpscm.modem.bursts import Burst
from gnuradio.cpscm.net.packet_outputs import OutputSettings
from gnuradio.cpscm.nodes.base_station import BaseStationSettings, run_base_station
from gnuradio.cpscm.nodes.ue import UeSettings, run_ues
from gnuradio.cpscm.radio import soapy
from gnuradio.cpscm.radio.settings import SoapySettings

CELL = Cell(2, 64, 16, 4, (Ue(1, 1), Ue(2, 1)), chip_rate=48e3, oversampling=2, data_frames=6)
SIZE = CELL.slot_samples
SHARED = {"clock_source": "external", "time_source": "external"}
RAMP = (np.arange(6000) + np.array([[0], [1j]])).astype(np.complex64)


@pytest.fixture
def plug(monkeypatch):
    """Puts radios behind `import SoapySDR`, and returns settings that name them."""

    def plug(*radios, **options):
        named = {f"fake{index}": radio for index, radio in enumerate(radios)}
        monkeypatch.setitem(sys.modules, "SoapySDR", fake_soapy.library(**named))
        addresses = tuple(f"driver={name}" for name in named)
        return SoapySettings(**{"addresses": addresses, "freq_hz": 2.45e9, **options})

    return plug


class Log:
    """A SampleSink that keeps each sample under its number."""

    def __init__(self):
        self.begins, self.numbers, self.rows, self.finished = [], [], [], 0

    def begin(self, sample):
        self.begins.append(sample)
        self.next = sample

    def feed(self, antennas):
        self.rows.append(np.array(antennas))
        self.numbers += range(self.next, self.next + len(antennas[0]))
        self.next += len(antennas[0])

    def skip(self, count):
        self.next += count

    def finish(self):
        self.finished += 1


def hear(settings, samples=3000, cell=CELL):
    log = Log()
    report = soapy.receive(cell, settings, log, lambda: len(log.numbers) < samples)
    assert log.finished == 1
    return log, np.concatenate(log.rows, axis=1), report


class Slots:
    """A BurstSource whose nth burst is the constant n / 100. Every fourth slot is silent."""

    def __init__(self, count=20, advance=lambda n: 0, after=lambda n: None):
        self.ue_ids, self.starts, self.asked = [1, 2], [], 0
        self._count, self._advance, self._after = count, advance, after

    @property
    def ended(self):
        return len(self.starts) == self._count

    def burst(self, slot):
        self.asked += 1
        if self.asked % 4 == 0:
            self._after(self.asked)
            return None
        advance = self._advance(self.asked)
        self.starts.append(slot * SIZE - advance)
        return Burst([None, np.full(SIZE, len(self.starts) / 100, np.complex64)], advance)

    def expected(self, first, length):
        samples = np.zeros((2, length), np.complex64)
        for number, start in reversed(list(enumerate(self.starts, 1))):
            samples[1, start - first : start - first + SIZE] = number / 100
        assert self.starts[-1] + SIZE <= first + length
        return samples


def test_stamps_give_the_exact_length_of_a_gap(plug):
    radio = Radio(signal=RAMP, gaps={3: 777})
    log, heard, report = hear(plug(radio, gains_db=(10, 20), antennas=("LNAW",)))
    assert np.array_equal(heard, RAMP[:, log.numbers])
    assert (report["overflows"], report["samples_lost"], report["time_stamps"]) == (1, 777, True)
    assert [radio.set[key, 1] for key in ("Gain", "GainMode", "Antenna")] == [20, False, "LNAW"]
    assert radio.set["Bandwidth", 0] == 4e5 and not radio.open


def test_without_stamps_an_overflow_restarts_the_search_and_claims_no_length(plug):
    log, heard, report = hear(plug(Radio("none", signal=RAMP, gaps={3: 777})))
    assert log.begins == [0, 600] and heard[0, 600] == 1377
    assert (report["overflows"], report["samples_lost"], report["time_stamps"]) == (1, None, False)


@pytest.mark.parametrize(("source", "ahead_s"), [("external", 0), ("gpsdo", 5000)])
def test_two_radios_take_one_time_and_are_aligned(plug, source, ahead_s):
    radios = [
        Radio("pps", signal=RAMP[:1], gaps={4: 500}, late_starts=1),
        Radio("pps", signal=RAMP[1:], mtu=170),
    ]
    log, heard, report = hear(plug(*radios, clock_source=source, time_source=source))
    assert [radio.offset for radio in radios] == [ahead_s] * 2
    assert np.array_equal(heard, RAMP[:, np.array(log.numbers) - radios[0].first])
    assert report["samples_lost"] == 500


def test_a_stall_across_the_pulse_does_not_leave_the_time_a_second_out(plug):
    radio, stalls = Radio("pps", signal=RAMP), [1.0]
    set_time = radio.setHardwareTime
    radio.setHardwareTime = lambda *args: (radio.host.sleep(stalls.pop() if stalls else 0), set_time(*args))
    hear(plug(radio, **SHARED))
    assert radio.offset == 0 and not stalls


@pytest.mark.parametrize("clock", ["pps", "counter", "stopped", "none"])
def test_every_slot_leaves_whole_at_its_place(plug, clock):
    radio, source = Radio(clock, queue=SIZE // 2), Slots(advance=lambda n: (0, 3, 3, -5, 40)[n % 5])
    report = soapy.transmit(CELL, plug(radio, lead_s=0.02), source, lambda: True)
    first, sent = radio.sent()
    timed = clock in ("pps", "counter")
    assert np.array_equal(sent, source.expected(first if timed else source.starts[0], sent.shape[1]))
    assert (report["slots"], report["slots_skipped"], report["late"]) == (20, 0, 0)
    assert report["time_stamps"] == timed and not radio.open


@pytest.mark.parametrize("stall_s", [0, 1])
def test_after_an_underflow_or_a_stall_slots_stay_on_the_grid_and_are_counted(plug, stall_s):
    radio = Radio(queue=10**5)

    def trouble(asked):
        if asked == 8:
            radio.host.sleep(stall_s)
            radio.events.append(fake_soapy.UNDERFLOW)

    source = Slots(after=trouble)
    report = soapy.transmit(CELL, plug(radio), source, lambda: True)
    first, sent = radio.sent()
    assert np.array_equal(sent, source.expected(first, sent.shape[1]))
    spanned = (source.starts[-1] - source.starts[0]) // SIZE + 1
    assert report["slots_skipped"] == spanned - source.asked > 0
    assert report["underflows"] == 1


def test_a_driver_that_reports_nothing_is_not_called_clean(plug):
    report = soapy.transmit(CELL, plug(Radio("none", events=None)), Slots(2), lambda: True)
    assert any("does not report underflows" in note for note in report["notes"])


@pytest.mark.parametrize(
    ("clock", "rates", "rate"),
    [("none", (1e3, 1e7), 96e3), ("none", (15e4, 1e7), 192e3), ("counter", (125e3, 125e3), 125e3)],
)
def test_files_cross_between_radios_at_any_rate(plug, tmp_path, clock, rates, rate):
    random = np.random.default_rng(1)
    inputs = {ue: tmp_path / f"{ue}.in" for ue in (1, 2)}
    for path in inputs.values():
        path.write_bytes(random.bytes(400))
    sender = Radio(clock, rates=rates, mtu=4096, queue=20_000)
    assert run_ues(CELL, UeSettings(inputs, plug(sender)))["radio"]["radio_rate"] == rate
    mixed = np.array([[0.5, 0.2j], [-0.1, 0.4]]) @ np.pad(sender.sent()[1], ((0, 0), (1234, 30 * SIZE)))
    mixed += 1e-3 * random.standard_normal((2, mixed.shape[1], 2)) @ [1, 1j]
    # The radio falls silent at the end, which stops the run. Nothing is dropped for being slow.
    settings = plug(Radio(clock, rates=rates, signal=mixed))
    patient = type("Patient", (SoapySettings,), {"receives_in_real_time": False})(**vars(settings))
    with pytest.raises(InputError, match="no samples came"):
        run_base_station(CELL, BaseStationSettings(patient, OutputSettings(directory=tmp_path)))
    for ue, path in inputs.items():
        assert (tmp_path / f"ue{ue}.bin").read_bytes() == path.read_bytes()


@pytest.mark.parametrize(
    ("words", "radios", "options"),
    [
        ("name no driver", [], {}),
        ("name no driver", [], {"addresses": ("serial=1",)}),
        ("would search", [], {"addresses": ("driver=remote",)}),
        ("would broadcast", [], {"addresses": ("driver=uhd",)}),
        ("give --radio uhd", [], {"addresses": ("type=mock",)}),
        ("soapysdr0.8-module-lms7", [], {"addresses": ("driver=lime",)}),
        ("add --freq", [{}], {"freq_hz": None}),
        ("325 to 3800 MHz", [{}], {"freq_hz": 5.8e9}),
        ("on 1 channels, not 2", [{"channels": (1, 1)}], {}),
        ("set chip_rate = 10000", [{"rates": (1e3, 2e4)}], {}),
        ("give 0 to 60", [{}], {"gains_db": (70,)}),
        ("it has LNAH, LNAW", [{}], {"antennas": ("RX2",)}),
        ("drop --subdev", [{}], {"subdevs": ("A:0",)}),
        ("drop --lo-offset", [{}], {"lo_offset_hz": 1e5}),
        ("drop --clock-source", [{}], {"clock_source": "external"}),
        ("drop --time-source", [{}], {"time_source": "external"}),
        ("give one --args", [{}, {}], {}),
        ("must share", [{"clock": "pps"}] * 2, {}),
        ("sees no PPS", [{"clock": "pps", "pulses": False}], SHARED),
        ("failed with", [{"codes": {2: fake_soapy.STREAM_ERROR}}], {}),
    ],
)
@pytest.mark.parametrize("transmit", [False, True])
def test_what_a_radio_cannot_do_is_refused_and_the_radio_closed(plug, words, radios, options, transmit):
    radios = [Radio(signal=RAMP, **each) for each in radios]
    settings = plug(*radios, **options)
    with pytest.raises(InputError, match=words):
        soapy.transmit(CELL, settings, Slots(), lambda: True) if transmit else hear(settings)
    assert not any(radio.open for radio in radios)


def test_a_scheduled_cell_needs_a_pps(plug):
    with pytest.raises(InputError, match="set live = false"):
        hear(plug(Radio()), cell=CELL.replace(live=True))


def test_a_radio_that_takes_nothing_ends_the_run(plug):
    with pytest.raises(InputError, match="took no samples"):
        soapy.transmit(CELL, plug(Radio("none", queue=-(10**9))), Slots(), lambda: True)


def test_the_command_names_the_missing_binding(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "SoapySDR", None)
    assert main(["bs", "small", "--radio", "soapy", "--args", "driver=lime", "--freq", "1e9"]) != 0
    assert "python3-soapysdr" in capsys.readouterr().err
