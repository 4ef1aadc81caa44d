"""Drawing samples from a fit and computing statistics on them, for bootstrap p-values and simulated power."""
