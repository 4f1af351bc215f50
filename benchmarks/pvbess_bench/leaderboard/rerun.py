"""Running an entry's agent again, to see whether it earns the scores of the stored actions."""

# On the score of each seed and task. Another processor rounds a network differently, and may lead
# a solver to another of several equally good plans, after which the two runs drift apart.
TOLERANCES = {"weights": 0.001, "builtin": 0.01, "code": 0.01}
