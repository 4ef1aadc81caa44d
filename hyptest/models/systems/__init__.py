"""Instruments and several equations: iv and system."""
