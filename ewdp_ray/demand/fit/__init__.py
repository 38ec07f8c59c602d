"""From a panel to its demand model."""
