"""A hypothesis on a fit: what it amounts to, whether it can be tested, and the estimates under it."""
