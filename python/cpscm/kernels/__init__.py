"""Compiled inner loops. Nothing here knows about cells or GNU Radio."""
