"""Separating the streams."""
