"""A model laid over lines and causes: its parameters, and the one log-likelihood."""
