"""Fitted models: the interface that tests rely on, the estimators, and the fits that are made from fits."""
