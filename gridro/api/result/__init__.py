"""A solve's result: its document, the evidence in it, and the way back to its case."""
