"""Whether the relaxation is exact. Start at `study.py`."""
