"""The files that deploy a cluster, and its image."""
