"""Delta, vega and gamma, from the adjoint of the simulation or from bumps on common paths.

risk          which Greeks of which targets, by which method; `directions` are the moves
measuring     runs one such question in blocks, and gives `figures`
  exposure    its plan: `holdings`, and `features` from `gates` as controls
  sampler     tiles of paths, for `adjoint`, `bumps` or `gamma`
gathering     figures to named Greeks; `hedges` writes vega in options that can be traded
"""
