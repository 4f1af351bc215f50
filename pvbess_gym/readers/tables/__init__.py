"""Stage 2: from cells to channels, by finding the header, the times and the numbers."""
