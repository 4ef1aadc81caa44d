"""TEMPORARY: say what this package holds."""
