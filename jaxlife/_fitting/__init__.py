"""The search for a maximum, for one sample or many, and the status that it ends with."""
