"""Inverse power: the deviations that a test would detect, and so what a failure to reject is worth."""
