"""Submodular quadratics on a box, and the moment problems that they lead to, after Burer and Natarajan."""
