"""The public functions and classes: they check arguments, compute, and present."""
