"""Inverse power: what a failure to reject is worth (Andrews 1989)."""
