"""A census as the truth at its time, and a survey as a biased measure of what came after."""
