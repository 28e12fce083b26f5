"""Reading networks and sample tables, and saving results."""
