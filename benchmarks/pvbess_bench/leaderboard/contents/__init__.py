"""The files beside `entry.json`: actions, costs and networks."""
