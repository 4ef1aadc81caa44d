"""A fit and restrictions to a result."""
