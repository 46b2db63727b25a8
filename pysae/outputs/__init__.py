"""The output folder: what goes in it, and writing it without damaging what is there."""
