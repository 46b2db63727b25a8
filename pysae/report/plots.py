"""The report's main plots, and more. Each function returns a Matplotlib figure."""

from pysae.report.check_plots import autocorrelation, chi_square, residuals, running_mean, trace
from pysae.report.estimate_plots import comparison, curve, estimates, trajectories
from pysae.report.maps import choropleth

__all__ = [
    "autocorrelation",
    "chi_square",
    "choropleth",
    "comparison",
    "curve",
    "estimates",
    "residuals",
    "running_mean",
    "trace",
    "trajectories",
]
