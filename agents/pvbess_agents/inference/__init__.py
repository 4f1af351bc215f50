"""Trained policies in NumPy, and their weight files. Nothing here imports torch."""
