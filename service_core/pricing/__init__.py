"""Plans the blocks of paths, merges their sums, and reports prices with diagnostics."""
