"""pandapower networks, read from their tables."""
