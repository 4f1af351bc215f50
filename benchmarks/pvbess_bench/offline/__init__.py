"""Episodes of any agent, recorded for imitation and offline RL."""
