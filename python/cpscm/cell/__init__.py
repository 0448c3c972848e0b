"""The immutable, validated description of the system that every layer shares."""

from .model import CODE_RATES, MODULATIONS, PRESETS, SPREADINGS, Cell, Ue

__all__ = ["CODE_RATES", "MODULATIONS", "PRESETS", "SPREADINGS", "Cell", "Ue"]
