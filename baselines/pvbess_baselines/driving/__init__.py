"""Rules, planners and the oracle as policies of a Gymnasium environment."""
