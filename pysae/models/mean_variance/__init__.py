"""The model in which both the mean and the log sampling variance are regressions."""
