"""From columns that have roles to valid numbers."""
