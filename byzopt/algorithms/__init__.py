"""How an agent updates its state, and the sizes of its steps."""
