"""What stands beside an answer: the diagnosis, proofs, hints and prices."""
