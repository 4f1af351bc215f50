"""The learners from Stable-Baselines3: their settings, models, environments and shaped reward."""
