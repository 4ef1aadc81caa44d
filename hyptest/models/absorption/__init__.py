"""Fixed effects, removed from the data with no dummies."""
