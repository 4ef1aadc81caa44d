"""The public fit: its table, and functions of its parameters."""
