"""Specification tests: Hausman's, the test of overidentifying restrictions, and Durbin and Watson's."""
