from .model import PRESETS, SPREADINGS, Cell
from .ue import ALL_CODE_RATES, CODE_RATES, CODES, MODULATIONS, Ue, checked_code_rate

__all__ = [
    "ALL_CODE_RATES",
    "CODES",
    "CODE_RATES",
    "MODULATIONS",
    "PRESETS",
    "SPREADINGS",
    "Cell",
    "Ue",
    "checked_code_rate",
]
