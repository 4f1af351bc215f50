"""A sweep's tables and its figure."""
