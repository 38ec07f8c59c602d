"""How well, and how fast, elasticities are estimated and missing competitors named."""
