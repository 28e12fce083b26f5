"""The joint method: discard some samples, and have all rows hold at once in the rest."""
