"""Cures for interference, motion and cheap oscillators. They run only on slots that show a symptom."""
