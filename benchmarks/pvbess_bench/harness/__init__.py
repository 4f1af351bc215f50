"""Running any agent through a task, and scoring it against the oracle."""
