"""Which columns tell the time, on which clock, and which end of a step they mark."""
