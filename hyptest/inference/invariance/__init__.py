"""Which statistics depend on units and on how the null is written."""
