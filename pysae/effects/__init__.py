"""The random terms of theta: one class for each."""
