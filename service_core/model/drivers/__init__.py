"""The Lévy processes that move the rates, one to a file."""
