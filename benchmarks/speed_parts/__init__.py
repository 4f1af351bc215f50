"""The parts of `speed.py`. Each has a function `run()` that prints a Markdown table."""
