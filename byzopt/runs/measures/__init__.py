"""What is measured of a run: errors and gaps, at its end and at every tick, and deliveries."""
