"""Algebra on arrays. It knows nothing of tables or models."""
