"""`byzopt node`: the supervisor of one agent, or of all the agents of a host."""
