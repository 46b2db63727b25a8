"""The multivariate model, written out from its equations for the dense oracle."""

from dataclasses import dataclass

import numpy as np

from tests.support.definitions import SplineCase
from tests.support.dense import Gaussian

KINDS = ("p", "q", "r")


@dataclass(frozen=True)
class OutcomesCase:
    """A model on ``three_outcomes``. Outcome q has its own covariates where there is a spline."""

    timed: bool = False
    cov: bool = False
    spline: SplineCase | None = None
    known: tuple | None = None
    area_effect: bool = True
    random_walk: bool = False
    interaction: str = "pooled"
    family = "Multivariate"

    def arguments(self):
        arguments = {"formula": "y ~ x", "area": "area", "outcome": "kind", "se": "se"}
        if self.cov:
            arguments["cov"] = {"p": "with_p"}
        if self.spline:
            arguments["covariates"] = {"q": f"z + {self.spline.term()}"}
        if self.known:
            rows = zip(KINDS, self.known, strict=True)
            arguments["covariance"] = {a: dict(zip(KINDS, row, strict=True)) for a, row in rows}
        if self.timed:
            names = ("area_effect", "random_walk", "interaction")
            arguments |= {"time": "year"} | {name: getattr(self, name) for name in names}
        return arguments

    def row_names(self, frame):
        year = " " + frame.year.astype(str) if self.timed else ""
        return [f"theta[{row}]" for row in frame.area + year + " " + frame.kind]

    def gaussian(self, frame, value):
        def covariance(effect, prefix=""):
            sds = [value[f"{effect}_sd[{prefix}{kind}]"] for kind in KINDS]
            correlation = np.eye(3)
            for a, b in [(0, 1), (0, 2), (1, 2)]:
                name = f"{effect}_correlation[{prefix}{KINDS[a]}, {KINDS[b]}]"
                correlation[a, b] = correlation[b, a] = value[name]
            return correlation * np.outer(sds, sds)

        kinds = np.column_stack([frame.kind == kind for kind in KINDS]).astype(float)
        fixed = {}
        for kind, rows in zip(KINDS, kinds.T, strict=True):
            terms = {"Intercept": 1, "x": frame.x} | (
                {"z": frame.z} if self.spline and kind == "q" else {}
            )
            fixed |= {f"coefficient[{kind}, {term}]": rows * x for term, x in terms.items()}
        cell = (frame.area + frame.year.astype(str)).to_numpy(str)
        same_cell = np.equal.outer(cell, cell)
        one_way = (
            same_cell * np.outer(frame.with_p.fillna(0) * (1 - kinds[:, 0]), kinds[:, 0]) * self.cov
        )
        errors = np.diag(frame.se**2) + one_way + one_way.T
        model = Gaussian(frame.y.to_numpy(), errors, np.column_stack([*fixed.values()]), [*fixed])
        if self.spline:
            columns = np.zeros((len(frame), self.spline.knots))
            columns[frame.kind == "q"] = self.spline.columns(frame[frame.kind == "q"])
            names = [f"spline_coefficient[q, x knot {k + 1}]" for k in range(self.spline.knots)]
            model.add(names, columns, value["spline_sd[q, x]"] ** 2 * np.eye(len(names)))
        years = sorted(set(frame.year))
        if self.random_walk:
            columns = np.hstack(
                [kinds * (frame.year == year).to_numpy()[:, None] for year in years]
            )
            names = [f"time_effect[{year}, {kind}]" for year in years for kind in KINDS]
            model.add(
                names, columns, np.kron(np.minimum.outer(years, years) - 2000, covariance("time"))
            )
        for area in set(frame.area) if self.area_effect else ():
            columns = kinds * (frame.area == area).to_numpy()[:, None]
            names = [f"area_effect[{area}, {kind}]" for kind in KINDS]
            model.add(names, columns, self.known or covariance("area"))
        for year in years if self.timed and self.interaction != "none" else ():
            own = kinds * (frame.year == year).to_numpy()[:, None]
            matrix = covariance("interaction", f"{year}, " * (self.interaction == "by_time"))
            model.add(range(len(frame)), np.eye(len(frame)), same_cell * (own @ matrix @ own.T))
        return model
