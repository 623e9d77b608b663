"""What pages and figures show, worked out from a run's folder."""
