"""Cone programs: their cones, scaling and solver, and the bounds and proofs that their multipliers give."""
