"""Average predictions, marginal effects and elasticities."""
