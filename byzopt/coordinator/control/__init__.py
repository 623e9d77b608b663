"""Control of a live run: the server, its client, injected faults and status."""
