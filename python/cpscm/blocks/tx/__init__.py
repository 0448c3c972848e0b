"""Transmitter blocks."""
