"""A table of elasticities, set against the sales."""
