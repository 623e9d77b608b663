"""Commands that write, list and check what goes in a scenario."""
