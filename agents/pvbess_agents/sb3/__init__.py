"""The way to and from Stable-Baselines3: its `VecEnv`, and the export of its models."""
