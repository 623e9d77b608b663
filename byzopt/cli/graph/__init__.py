"""`byzopt graph`."""
