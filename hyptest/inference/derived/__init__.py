"""Fits made from one fit and some text."""
