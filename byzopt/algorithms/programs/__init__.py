"""Run another program as an agent: its files, and the lines to and from it."""
