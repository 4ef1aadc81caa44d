"""Fitted values and residuals, for the sample and for new data."""
