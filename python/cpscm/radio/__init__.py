"""Radios. Each has a settings class in `settings.py`, and a module with the shape of `choice.Radio`."""
