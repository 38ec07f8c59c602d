"""The files that describe a retailer's products and stores."""
