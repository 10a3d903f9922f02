"""Failure times and counts that are still to come, from a fit or a posterior."""
