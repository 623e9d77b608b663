"""Checks of a stored run: that its files agree, that it repeats, and that its nodes applied their faults."""
