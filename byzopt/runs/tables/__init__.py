"""A run's states as arrays and tables, for `Run` and the exports."""
