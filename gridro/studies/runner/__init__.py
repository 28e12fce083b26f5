"""Solve a study's rows, keep those that ended, and save its table. Start at `run.py`."""
