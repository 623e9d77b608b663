"""Graphs as arrays of numbers: MATLAB, MATPOWER, NumPy and Matrix Market."""
