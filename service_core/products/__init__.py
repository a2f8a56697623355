"""Turns the rates at a date into payoffs. Knows nothing of schemes or drivers."""
