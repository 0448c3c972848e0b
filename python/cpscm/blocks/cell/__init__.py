"""Blocks that run a scheduled cell."""
