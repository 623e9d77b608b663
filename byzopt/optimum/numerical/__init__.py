"""Minimise any sum of built-in objectives in floating point.

`model` rewrites the objectives as `terms` and `distances`, and `multipliers` minimises their sum.
"""
