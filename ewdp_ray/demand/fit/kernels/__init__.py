"""The compiled loops of the demand fit. Each works on a block of products, and releases the GIL."""
