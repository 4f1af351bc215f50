"""The bill's gradient through the simulator. Only `simulate`, when it is called, imports torch.

Load, PV and prices don't depend on the battery, so an episode's cost is a plain function of the
policy's weights. The environments' own kernel runs it forwards, and its adjoint runs it backwards.
"""
