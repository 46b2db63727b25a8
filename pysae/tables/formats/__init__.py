"""A file's cells, whatever its format. The first bytes tell the format, not the name."""
