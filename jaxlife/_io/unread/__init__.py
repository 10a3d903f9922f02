"""The check that no column that matters was left out."""
