"""Prove what floating point can only suggest of X*.

A float is a fraction, so the scenario's numbers define X* exactly. `pieces` describes it by whole numbers,
`cones` answers questions about such descriptions, and `proof` draws the conclusions.
"""
