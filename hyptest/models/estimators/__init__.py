"""One module for each estimator, with its likelihood, and a few for what several of them share."""
