"""Kernels that separate the streams and make soft decisions."""
