"""A grid as a QCQP. Start at `formulation.py`."""
