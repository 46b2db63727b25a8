"""Survey records to a table of direct estimates, with design-based errors. It knows no model."""
