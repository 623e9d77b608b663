"""A run on Kubernetes: the programs in the coordinator's pod, and the user's way to them through kubectl."""
