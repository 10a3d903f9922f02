"""Which parameters each line and cause has, the one log-likelihood, and simulation."""
