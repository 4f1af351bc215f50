"""Stage 3: from channels to a regular series, through choice, clock changes and gaps."""
