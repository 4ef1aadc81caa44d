"""Tests for instrumental variables."""
