"""Vectors, compiling and buffers: what every kernel is built from."""
