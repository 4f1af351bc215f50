"""`periodic-mdp-plus`: the paper's method, made fit for real sites."""
