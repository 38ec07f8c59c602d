"""Elasticity tables, as analysts keep them, to validated vectors."""
