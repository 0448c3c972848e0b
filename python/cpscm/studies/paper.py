"""The paper's figures and claims. It gives no N, prefix or delay profile; these are the `paper` preset's."""

import math

from ..cell import PRESETS, Cell
from .condition import condition
from .model import Claim, Guide, Plot, Point, Row, Scenario, Study, Tables, equal_ues, value
from .ofdm import ofdm, single_carrier
from .trials import perfect_csi

_M, _L, _K = 64, 8, 32
_USERS, _STREAMS, _ANTENNAS = (32, 64, 128), (2, 3, 4), (8, 16, 32, 64)
_TOP_DB, _TOLERANCE_DB = 30.0, 0.15
_SCM, _OFDM = "single carrier", "DFT-precoded OFDM"
_EXAMPLE = {"multi-stream": (3, 4), "plain MRC-MMSE": (1, 1)}  # L_k, L


def paper(quick: bool) -> Study:
    trials = 3 if quick else 10
    grid = tuple(map(float, range(-30, 31, 15 if quick else 5)))
    points = []
    for users in _USERS:
        scenario = Scenario(_cell(users), grid)
        points.append(Point("single_stream", {"users": users}, perfect_csi, scenario, trials))
    for streams in _STREAMS:
        scenario = Scenario(_cell(_K, streams), grid)
        points.append(Point("multi_stream", {"streams": streams}, perfect_csi, scenario, trials))
    for name, shape in _EXAMPLE.items():
        points.append(
            Point("example", {"detector": name}, perfect_csi, Scenario(_cell(_K, *shape), grid), trials)
        )
    for name, measure in ((_SCM, single_carrier), (_OFDM, ofdm)):
        for users in _USERS:
            scenario = Scenario(_cell(users, frames=4), (_TOP_DB,))
            points.append(Point("ofdm", {"waveform": name, "users": users}, measure, scenario, trials))
        for antennas in _ANTENNAS:
            scenario = Scenario(_cell(2 * antennas, antennas=antennas, frames=12), (_TOP_DB,))
            labels = {"waveform": name, "antennas": antennas}
            points.append(Point("hardening", labels, measure, scenario, trials))
    points.append(Point("condition", {}, condition, Scenario(_cell(_K)), trials))
    return Study("paper", points, _plots(), _claims)


def _cell(users: int, streams: int = 1, most: int = _L, antennas: int = _M, frames: int = 2) -> Cell:
    return PRESETS["paper"].replace(
        antennas=antennas, max_streams=most, ues=equal_ues(users, streams), data_frames=frames
    )


def _limit_db(streams: int, most: int = _L) -> float:
    return 10 * math.log10(_M - streams / most)


def _plots() -> list[Plot]:
    def gain(table: str, title: str, key: str, limits: Row | dict[int, float]) -> Plot:
        guides = tuple(Guide("$M - K_v/L$", [limit], curve={key: name}) for name, limit in limits.items())
        return Plot(table, title, table, "esn0_db", "gain_db", (key,), guides=guides)

    formula = Guide("$M - K/L$", [_limit_db(users) for users in range(32, 129)], range(32, 129))
    example = {name: _limit_db(_K * streams, most) for name, (streams, most) in _EXAMPLE.items()}
    return [
        gain("single_stream", "One stream each: M = 64, L = 8", "users", {k: _limit_db(k) for k in _USERS}),
        gain(
            "multi_stream",
            "Several streams each: M = 64, K = 32, L = 8",
            "streams",
            {streams: _limit_db(_K * streams) for streams in _STREAMS},
        ),
        gain("example", "M = 64, K = 32: $L_k$ = 3 of L = 4, against L = 1", "detector", example),
        Plot(
            "ofdm",
            "Mean gain against OFDM: M = 64, L = 8, $E_s/N_0$ = 30 dB",
            "ofdm",
            "users",
            "gain_db",
            ("waveform",),
            guides=(formula,),
        ),
        Plot(
            "hardening",
            "Channel hardening: K = 2M, L = 8, $E_s/N_0$ = 30 dB",
            "hardening",
            "antennas",
            "spread_db",
            ("waveform",),
            log_x=True,
        ),
        Plot(
            "condition",
            "Conditioning: M = 64, K = 32, L = 8",
            "condition",
            "streams",
            "condition",
            ("matrix",),
        ),
    ]


def _claims(tables: Tables) -> list[Claim]:
    def gain(table: str, **labels: object) -> float:
        return value(tables[table], "gain_db", esn0_db=_TOP_DB, **labels)

    def near(text: str, measured: float, wanted: float) -> Claim:
        return Claim(text, measured, "dB", wanted - _TOLERANCE_DB, wanted + _TOLERANCE_DB)

    claims = [
        near(f"K = {k}: gain tends to M - K/L", gain("single_stream", users=k), _limit_db(k)) for k in _USERS
    ]
    for streams in _STREAMS:
        measured, total = gain("multi_stream", streams=streams), _K * streams
        claims.append(near(f"L_k = {streams}: gain tends to M - Kv/L", measured, _limit_db(total)))
    for streams in (2, 4):
        gap = gain("multi_stream", streams=streams) - gain("single_stream", users=_K * streams)
        claims.append(near(f"Only Kv matters: L_k = {streams} less K = {_K * streams}", gap, 0))
    for name, (streams, most) in _EXAMPLE.items():
        wanted = _limit_db(_K * streams, most)
        claims.append(near(f"Example: {name} gains {wanted:.0f} dB", gain("example", detector=name), wanted))
    for users in _USERS:
        gap = gain("ofdm", waveform=_SCM, users=users) - gain("ofdm", waveform=_OFDM, users=users)
        claims.append(near(f"K = {users}: mean gain less OFDM's is zero", gap, 0))
    for antennas in _ANTENNAS:
        own, other = (
            value(tables["hardening"], "spread_db", waveform=name, antennas=antennas)
            for name in (_SCM, _OFDM)
        )
        claims.append(Claim(f"M = {antennas}: spread of gain is below OFDM's", own, "dB", high=other))
    for streams in range(1, _L):
        own, other = (
            value(tables["condition"], "condition", matrix=name, streams=streams)
            for name in ("B^H B", "A^H A")
        )
        claims.append(Claim(f"L_k = {streams}: cond(B^H B) is below cond(A^H A)", own, "", high=other))
    return claims
