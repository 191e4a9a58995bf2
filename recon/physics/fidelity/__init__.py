"""Data terms: the negative log-likelihood of a measurement."""
