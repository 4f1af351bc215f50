"""A fixed policy's exact values (Eq. 20), by one sparse linear system over all T·N states."""

import numpy as np

from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.markov.mdp import Mdp


def policy_values(mdp: Mdp, policy: Ints | Floats, discount: float) -> Floats:
    """(T, N) Discounted costs under action indices (T, N), or their chances (T, N, actions)."""
    from scipy import sparse  # slow to import, and most solves never come here
    from scipy.sparse.linalg import spsolve

    count = mdp.shape[0] * mdp.shape[1]
    if policy.ndim == 2:
        cost, transitions = mdp.outcomes(np.arange(count), policy.ravel().astype(np.int64))
    else:
        chances = policy.reshape(count, -1)
        states, actions = np.nonzero(chances)
        mix = sparse.csr_matrix((chances[states, actions], (states, np.arange(len(states)))))
        cost, transitions = (mix @ part for part in mdp.outcomes(states, actions))
    system = sparse.identity(count, format="csc") - discount * transitions.tocsc()
    return np.asarray(spsolve(system, cost)).reshape(mdp.shape)
