"""A hypothesis on one fit: which restrictions matter, whether they are testable, and estimates under them."""
