"""How the direct estimates scatter about theta: one class for each sampling model."""
