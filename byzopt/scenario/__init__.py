"""A scenario: its keys, its overrides, who is in the cluster at each tick, and the dry run."""
