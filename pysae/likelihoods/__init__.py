"""The likelihood of one row as a function of its theta: one class for each family."""
