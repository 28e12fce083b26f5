"""What runs around the loop, and in which order. `stages.py` lists it."""
