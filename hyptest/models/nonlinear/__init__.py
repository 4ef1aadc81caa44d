"""Models that need a search: glm, nls, boxcox and mle."""
