"""This package simulates what a netting set may be worth on later dates, and its CVA."""
