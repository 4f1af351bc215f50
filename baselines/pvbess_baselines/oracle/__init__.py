"""The exact optimum with the future known: the yardstick for every score."""
