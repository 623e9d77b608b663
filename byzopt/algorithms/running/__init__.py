"""Run an algorithm for one agent, with no I/O."""
