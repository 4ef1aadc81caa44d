"""An estimation and restrictions to findings, as records."""
