"""The plain AC optimal power flow, with and without outages. Start at `solve.py`."""
