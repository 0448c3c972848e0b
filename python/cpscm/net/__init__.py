"""Sockets, the control plane, and where messages come from and go to."""
