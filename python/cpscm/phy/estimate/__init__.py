"""Estimating the channel and the noise from the pilots."""
