"""Graph-structured QCQPs: the problem, its relaxation, recovery and local repair."""
