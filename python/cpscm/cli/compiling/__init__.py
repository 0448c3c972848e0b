"""Compiling every kernel ahead of its first use, for `./run.sh setup` and `cpscm doctor --compile`."""
