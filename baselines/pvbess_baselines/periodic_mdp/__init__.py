"""The paper's method: policy iteration for a periodic MDP, refitted and solved every day."""
