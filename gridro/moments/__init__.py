"""Moment ambiguity: decisions and bounds for distributions known only by their moments and support."""
