"""Drawn samples, for the bootstrap and for simulated power."""
