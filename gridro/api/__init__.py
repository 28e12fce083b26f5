"""The library calls on grids: inputs in, a checked result out."""
