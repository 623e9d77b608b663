"""Commands that start a run, or control a live one."""
