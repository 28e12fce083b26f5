"""Which remedy loses the least energy. Start at `study.py`."""
