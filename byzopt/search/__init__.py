"""Questions that take many runs, each chosen in the light of those before."""
