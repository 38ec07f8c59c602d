"""From sales to elasticities, and the test for a competitor that a model lacks. NumPy only."""

# Raise this with any change to the results, so that stored ones are not taken for current.
REVISION = 1
