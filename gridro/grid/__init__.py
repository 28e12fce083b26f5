"""Grids and samples, the batch power flow, the two models and validation."""
