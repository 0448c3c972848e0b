"""Kernels that make, filter and transform samples."""
