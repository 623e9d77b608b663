"""Commands that read a stored run."""
