"""The plain form: a short Stan program whose effects are parameters."""
