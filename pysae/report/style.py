"""What the plots share. Figures are made without pyplot, so they need no display."""

import base64
import io
import re
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from numpy.typing import ArrayLike

MODEL, DIRECT, GUIDE, NO_VALUE = "#1f5fa8", "#c2571a", "#6b7280", "#d1d5db"
DIVERGING = "RdYlBu_r"


def image(figure: Figure) -> str:
    """As a data URL."""
    content = io.BytesIO()
    figure.set_dpi(110)
    if engine := figure.get_layout_engine():  # Left to savefig, it would cost a second drawing.
        engine.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(content, format="png", dpi="figure", pil_kwargs={"compress_level": 3})
    return f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}"


def plain(text: object) -> str:
    """A label as Matplotlib will show it: dollar signs would start mathematics."""
    return re.sub(r"[\0-\t\v-\x1f]", " ", str(text)).replace("$", r"\$")


def panels(
    n: int = 1, columns: int = 3, size: tuple[float, float] = (6.4, 4.2)
) -> tuple[Figure, list[Any]]:
    """One full-sized set of axes, or a grid of smaller ones."""
    columns = min(n, columns)
    rows = -(-n // columns)
    figure = Figure(size if n == 1 else (3.2 * columns, 2.5 * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(n)]
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.tick_params(labelsize=8)
    return figure, axes


def with_separators(*axes: Any) -> None:
    for axis in axes:
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))


def segments(ax: Any, starts: ArrayLike, ends: ArrayLike, **style: Any) -> None:
    """Between points given as (x, y). ``vlines`` is slow for thousands."""
    points = np.array([starts, ends], dtype=float).transpose(2, 0, 1)
    ax.add_collection(LineCollection(list(points), **style))
    ax.autoscale_view()


def marker_size(n_points: int) -> float:
    return 4.0 if n_points < 500 else 1.5
