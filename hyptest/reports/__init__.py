"""Fits and results to the tables and documents of a paper."""
