"""The one-factor Gaussian copula: the market's static baseline."""
