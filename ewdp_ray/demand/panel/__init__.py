"""A category's rows as a grid of stores, weeks and products, and the regressions on it."""
