"""A Stan program that is not the model's own: a paper's, written by hand, or the user's."""
