"""The named studies, and the three short ones."""

from collections.abc import Callable

from ..cell import PRESETS, SPREADINGS
from ..sim.impairments import Impairments
from .coding import coding
from .iterations import iterations
from .model import Claim, Guide, Plot, Point, Samples, Scenario, Study, Tables, equal_ues, select, value
from .paper import paper
from .real_air import interference, mobility
from .trials import perfect_csi, pilots
from .waveform import waveform_figures

_LAB = PRESETS["lab"]


def delay_spread(quick: bool) -> Study:
    """Twice as many UEs as antennas, which shared spreading separates only in multipath."""
    cell, spreads = _LAB.replace(ues=equal_ues(16, 1), data_frames=2), (1, 3, 10, 30, 100, 300)
    formula = cell.theory_gain_db or 0.0
    points = [
        Point(
            "delay_spread",
            {"spreading": spreading, "delay_spread_ns": spread},
            perfect_csi,
            Scenario(cell.replace(spreading=spreading), (20.0,), "tdl-a", Impairments(spread), slots=4),
            3 if quick else 20,
        )
        for spreading in SPREADINGS
        for spread in spreads
    ]

    def claims(tables: Tables) -> list[Claim]:
        def gain(spreading: str, spread: int) -> float:
            return value(tables["delay_spread"], "gain_db", spreading=spreading, delay_spread_ns=spread)

        worst = min(gain("per-user", spread) for spread in spreads)
        return [
            Claim("per-user: lowest gain is within 1.5 dB of M - K/L", worst, "dB", low=formula - 1.5),
            *(
                Claim(f"{name}: no gain is left at {spreads[0]} ns", gain(name, spreads[0]), "dB", high=0)
                for name in ("zadoff-chu", "none")
            ),
        ]

    plot = Plot(
        "delay_spread",
        "TDL-A at 15.36 Mchip/s: M = 8, K = 16, L = 4, $E_s/N_0$ = 20 dB",
        "delay_spread",
        "delay_spread_ns",
        "gain_db",
        ("spreading",),
        guides=(Guide("$M - K/L$", [formula]),),
        log_x=True,
    )
    return Study("delay-spread", points, [plot], claims)


def estimation(quick: bool) -> Study:
    grid = tuple(map(float, range(-4, 25, 4)))
    trials = 3 if quick else 12
    counts = (2, 4, 8)
    points = [Point("pilots", {"csi": "perfect"}, perfect_csi, Scenario(_LAB, grid, slots=4), trials)]
    for count in counts:
        scenario = Scenario(_LAB.replace(pilot_frames=count), grid, slots=4)
        points.append(Point("pilots", {"csi": f"{count} pilot frames"}, pilots, scenario, trials))

    def claims(tables: Tables) -> list[Claim]:
        perfect, found = select(tables["pilots"], csi="perfect"), []
        for count in counts:
            pairs = zip(perfect, select(tables["pilots"], csi=f"{count} pilot frames"), strict=True)
            loss = max(best["gain_db"] - row["gain_db"] for best, row in pairs if best["esn0_db"] >= 0)
            found.append(Claim(f"{count} pilot frames: largest loss from 0 dB up", loss, "dB", high=1.5))
        return found

    guides = (Guide("$M - K_v/L$", [_LAB.theory_gain_db or 0.0]),)
    title = "Pilots against perfect CSI: lab, Rayleigh"
    plot = Plot("pilots", title, "pilots", "esn0_db", "gain_db", ("csi",), guides=guides)
    return Study("pilots", points, [plot], claims)


def waveform(quick: bool) -> Study:
    point = Point("waveform", {}, _waveform, Scenario(PRESETS["small"], slots=20 if quick else 200), 4)
    title = "Peak-to-average ratio: small, QPSK, with pilots"
    return Study(
        "waveform", [point], [Plot("waveform", title, "waveform", "spreading", "papr_99_db", ("streams",))]
    )


def _waveform(scenario: Scenario, seed: int) -> Samples:
    rows = waveform_figures(scenario.slots, seed)
    return [({key: row.pop(key) for key in ("spreading", "streams")}, row) for row in rows]


STUDIES: dict[str, Callable[[bool], Study]] = {
    "paper": paper,
    "delay-spread": delay_spread,
    "pilots": estimation,
    "iterations": iterations,
    "coding": coding,
    "waveform": waveform,
    "interference": interference,
    "mobility": mobility,
}
