"""What regression output holds besides elasticities: controls, decorated names, and standard errors."""
