"""Coding and packets, and whole transmitters and receivers, free of GNU Radio."""
