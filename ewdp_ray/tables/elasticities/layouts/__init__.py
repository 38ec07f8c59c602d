"""From an elasticity table's cells to rows of product, competitor and value."""
