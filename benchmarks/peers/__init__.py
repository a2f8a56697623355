"""The other simulators, each timed on its own evolution of the rates alone."""
