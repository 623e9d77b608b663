"""Stored runs: the folder, the log, the results, the verdict and exports."""
