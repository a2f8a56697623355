"""Fits and applies a rule of exercise with its hedge. Sees no driver, and no kind of product."""
