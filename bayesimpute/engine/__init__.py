"""Run a plan: chains, rounds and executors, and the record that they leave."""
