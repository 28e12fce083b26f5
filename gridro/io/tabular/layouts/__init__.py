"""The ways in which a table may be laid out, each turned into one row a sample and one column a quantity."""
