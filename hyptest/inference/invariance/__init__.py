"""Which test statistics change with the units, the parameterisation or the way the null is written."""
