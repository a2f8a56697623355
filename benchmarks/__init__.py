"""Measurements of speed, memory, accuracy and fit. Run each as `python -m benchmarks.NAME`."""
