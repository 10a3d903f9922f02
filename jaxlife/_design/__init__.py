"""What a plan will tell before it is run, and the search for the plan that tells the most."""
