"""The records of `ticks.log`: their bytes, their digests, and their place among the nodes and arcs."""
