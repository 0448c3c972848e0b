"""Kernels that estimate the channel and the noise."""
