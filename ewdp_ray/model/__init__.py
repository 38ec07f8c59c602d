"""The exponentiated Weibull order-statistic likelihood, its priors and its simulation."""
