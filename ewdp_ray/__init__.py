"""Cluster products by their top cross-price elasticities."""
