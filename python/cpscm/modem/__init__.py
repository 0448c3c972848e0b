"""Whole transmitters and receivers, grants and packet statistics."""
