"""Files and objects of each format, as cells under a header row."""
