"""Drivers, volatilities and the drift. Knows nothing of products."""
