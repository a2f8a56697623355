"""Curves, tenors, conventions and implied volatility. Knows nothing of the model."""
