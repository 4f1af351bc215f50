"""The reward that training sees: what a step gained or lost, judged in hindsight.

Most of a step's saving is the weather's doing, and the rest arrives hours after the action that
earned it. So a reference controller is run over the training steps from every step and charge,
which gives W(t, s), what a charge s at step t goes on to save under it. Then

    reward = −cost + W(t + 1, s') − W(t, s) + the reference's cost from an empty battery.

The W terms telescope and the last depends on no action, so over an episode this ranks policies as
the bill does, apart from the charge left at its end. It is potential-based shaping with a potential
that depends on the inputs. Only training steps are read, and the policy never sees W.

The reference is a simple rule (`rule.py`) or the best plan (`optimum.py` and `peaks.py`).
"""
