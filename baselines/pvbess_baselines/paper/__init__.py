"""The paper's methods: policy iteration for a periodic MDP, ORA and RS."""
