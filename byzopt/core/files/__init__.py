"""How byzopt stores things: whole files and folders, locks, manifests, and copies named by their content."""
