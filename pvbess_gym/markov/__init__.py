"""The paper's finite periodic MDP, and the environment whose optimal policy is known exactly."""
