"""Polynomial DRO by Moment-SOS relaxations, after Nie, Yang, Zhong and Zhou."""
