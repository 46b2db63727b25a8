"""Model descriptions, and the programs and data they stand for. Runs nothing."""
