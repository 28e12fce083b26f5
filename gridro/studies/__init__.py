"""Studies that take many solves: sweeps over k, and the exactness of the relaxation."""
