"""From a table of elasticities to each product's vector."""
