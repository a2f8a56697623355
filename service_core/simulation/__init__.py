"""Schemes, time steps and variance reduction. Sees options on swaps, never a kind of product.

Arrays keep paths on their last axis. Rates are counted from the end: `array[-live:]` holds the
last `live` rates, so a rate that has fixed, or that no option needs, simply drops out.
"""
