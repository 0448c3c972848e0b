"""Tones and interferers: finding them, and taking them out of the samples."""
