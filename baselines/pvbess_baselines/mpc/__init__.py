"""Model predictive control: the best schedule for one forecast, or for many."""
