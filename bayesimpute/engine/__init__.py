"""From a table to completed sets: the plan, the chains and their executors."""
