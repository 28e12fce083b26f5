"""Studies that take many solves, one folder for each. `runner` runs and saves them."""
