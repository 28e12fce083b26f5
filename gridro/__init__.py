"""Risk-limited dispatch of power grids from sampled loads."""
