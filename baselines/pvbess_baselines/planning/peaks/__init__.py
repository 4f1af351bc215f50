"""The monthly peaks that a battery can hold, and the price of passing them."""
