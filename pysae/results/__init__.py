"""Fits: their summaries, diagnostics and files."""
