"""Several models, a truth and comparators, run together into one output folder."""
