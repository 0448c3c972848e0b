"""Blocks that simulate the air, and those that know its truth."""
