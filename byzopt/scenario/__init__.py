"""A scenario, from its file to the cluster that a run follows. It takes each of these steps once.

tables.py         read the TOML within the limits of `size.py`, and apply overrides
schema.py         check the tables, with `fault_tables.py` for the faults, and make a `checked.Scenario`
dry_run.py        play its faults through with no agents
cluster_state.py  say who is in the cluster at each tick of the run
"""
