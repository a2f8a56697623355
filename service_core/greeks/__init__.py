"""Delta, vega and gamma, from the adjoint of the simulation or from bumps on common paths."""
