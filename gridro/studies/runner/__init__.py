"""Run a study's rows here or on other processes, keep those that ended, and save its table."""
