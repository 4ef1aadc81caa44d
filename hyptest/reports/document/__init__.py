"""Many records as one document."""
