"""Stage 5: a site file or pandas objects, assembled into a `Site`."""
