"""What runs the agents: a process for each, or all of them inline."""
