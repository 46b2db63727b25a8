"""Reading and validating tables. Knows nothing of models."""
