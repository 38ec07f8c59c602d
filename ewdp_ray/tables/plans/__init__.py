"""Plans of prices and promotions, as users write them."""
