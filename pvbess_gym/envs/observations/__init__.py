"""What a learner sees: a table with a row for each step, which the kernel completes."""
