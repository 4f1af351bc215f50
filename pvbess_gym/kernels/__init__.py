"""The physics, the bill and the step that joins them, compiled with Numba and written once."""
