"""The steps that find which column plays which role."""
