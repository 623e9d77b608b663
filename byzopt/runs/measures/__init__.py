"""Apply the measures that `byzopt.measures` declares to a run, and count its deliveries and times."""
