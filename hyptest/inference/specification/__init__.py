"""Tests that compare two estimators."""
