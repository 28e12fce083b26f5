"""The power flow of a grid with phases: factor the circuit once, and iterate on the currents of its ports."""
