"""Kernels of the channel codes."""
