"""From sales to elasticities, and the test for a competitor that a model lacks. NumPy only."""
