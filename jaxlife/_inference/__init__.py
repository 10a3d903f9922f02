"""Maximum likelihood, its intervals, and the bootstrap."""
