"""Kernels that measure timing, frequency and DC."""
