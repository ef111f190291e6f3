"""The local spaces and their projections onto polynomials."""
