"""Cost and held-out rates against k or the reliability. Start at `study.py`."""
