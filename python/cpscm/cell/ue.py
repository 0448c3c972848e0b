"""A UE, and the modulations, codes and rates that it can be given."""

from dataclasses import dataclass

from ..errors import InputError
from .values import choice, integer

MODULATIONS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
# Under either code, "none" sends the packet uncoded, with only its CRC.
CODE_RATES = ("1/2", "2/3", "3/4", "none")
ALL_CODE_RATES = ("1/5", "1/3", "1/2", "2/3", "3/4", "5/6", "8/9", "none")
DEFAULT_CODE = "convolutional"
CODES = {DEFAULT_CODE: CODE_RATES, "ldpc": ALL_CODE_RATES}  # each code's rates
MAX_FFT_SIZE = 65536


def checked_code_rate(name: str, value: object, code: str) -> str:
    """The rate that `value` spells, if `code` has it."""
    rate = choice(name, value, ALL_CODE_RATES)
    if rate not in CODES[code]:
        raise InputError(
            f'{name} is {rate}, which the {code} code does not have; set code = "ldpc" in [cell], '
            f"or use one of {', '.join(CODES[code])}"
        )
    return rate


@dataclass(frozen=True)
class Ue:
    """One user and its grant. Its pilot number is its place in the cell, unless `pilot` gives one."""

    id: int
    streams: int
    modulation: str = "qpsk"
    code_rate: str = "1/2"
    pilot: int | None = None

    def __post_init__(self) -> None:
        name = f"UE {self.id}"
        vars(self).update(
            id=integer("a UE's id", self.id, 0, 2**32 - 1),
            streams=integer(f"{name}: streams", self.streams, 1, MAX_FFT_SIZE),
            modulation=choice(f"{name}: modulation", self.modulation, MODULATIONS),
            code_rate=choice(f"{name}: code_rate", self.code_rate, ALL_CODE_RATES),
            pilot=None if self.pilot is None else integer(f"{name}: pilot", self.pilot, 0, 2**28),
        )

    @property
    def bits_per_symbol(self) -> int:
        return MODULATIONS[self.modulation]
