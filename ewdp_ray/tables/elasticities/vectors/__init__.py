"""From those rows to each product's vector, or the reason why it has none."""
