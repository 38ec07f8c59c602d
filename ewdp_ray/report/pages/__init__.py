"""The HTML pages and their tables."""
