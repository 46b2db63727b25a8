"""The unit-level family: a survey's records, and a population to predict."""
