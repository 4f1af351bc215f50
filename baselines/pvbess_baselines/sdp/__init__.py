"""Stochastic dynamic programming with a continuous charge."""
