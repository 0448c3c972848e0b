"""Blocks that record and replay."""
