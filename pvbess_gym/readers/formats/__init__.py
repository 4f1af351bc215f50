"""Stage 1: from bytes to cells, or straight to channels where the format is fixed."""
