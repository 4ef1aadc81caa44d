"""Tests, intervals and power for a fit and a hypothesis, returned as records with no presentation."""
