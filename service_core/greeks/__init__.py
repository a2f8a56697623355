"""Delta and vega, from tiny bumps on common paths."""
