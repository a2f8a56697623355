"""Fits volatilities and drivers to quotes."""
