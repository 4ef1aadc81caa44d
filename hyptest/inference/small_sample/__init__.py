"""The most accurate test in a small sample, and when the usual one is in doubt."""
