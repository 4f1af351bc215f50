"""Model predictive control: a linear program on one forecast, or on many."""
