"""The document that `report` makes from several fits, results and tables."""
