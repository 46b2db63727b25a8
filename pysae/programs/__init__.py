"""A model and a table as Stan source and data, and the algebra that goes with them."""
