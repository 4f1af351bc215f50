"""What the planners expect of load, PV and prices, from the past alone."""
