"""The univariate models, written out from their equations for the dense oracle."""

from dataclasses import dataclass

import numpy as np

from tests.support.dense import Gaussian, basis_columns, indicators, knot_positions


@dataclass(frozen=True)
class SplineCase:
    column: str = "x"
    knots: int | tuple = 3
    degree: int = 1
    basis: str = "truncated"
    placement: str = "quantile"
    split: float | None = None

    def term(self):
        options = f"degree={self.degree}, basis='{self.basis}'"
        if isinstance(self.knots, tuple):
            return f"spline({self.column}, knots={list(self.knots)}, {options})"
        split = f", split={self.split}" if self.split else ""
        placement = f"placement='{self.placement}'{split}"
        return f"spline({self.column}, knots={self.knots}, {options}, {placement})"

    def columns(self, frame):
        x = frame[self.column].to_numpy(float)
        seen = x[frame.y.notna()]
        knots = self.knots
        if not isinstance(knots, tuple):
            knots = knot_positions(seen, knots, self.placement, self.split)
        return basis_columns(x, knots, self.degree, self.basis, (seen.min(), seen.max()))


@dataclass(frozen=True)
class Case:
    """A model on the columns of ``small_panel``. It is Fay-Herriot where ``timed`` is false."""

    splines: tuple = ()
    linear: tuple = ("z",)
    area_effect: bool = True
    random_walk: bool = False
    interaction: str = "by_time"
    curve: SplineCase | None = None
    covariance: str = "unstructured"
    timed: bool = True
    process: str = "none"
    sampling_correlation: float | str = 0.0
    groups: tuple = ()

    @property
    def family(self):
        return "Longitudinal" if self.timed else "FayHerriot"

    def arguments(self):
        formula = "y ~ " + " + ".join([*self.linear, *(each.term() for each in self.splines)])
        formula += "".join(f" + (1|{grouping})" for grouping in self.groups)
        common = {"formula": formula, "area": "area", "se": "se"}
        if not self.timed:
            return common
        return common | {
            "time": "year",
            "area_effect": self.area_effect,
            "random_walk": self.random_walk,
            "interaction": self.interaction,
            "area_curve": self.curve and self.curve.term(),
            "area_curve_covariance": self.covariance,
            "area_process": self.process,
            "sampling_correlation": self.sampling_correlation,
        }

    def row_names(self, frame):
        rows = frame.area + (" " + frame.year.astype(str) if self.timed else "")
        return [f"theta[{row}]" for row in rows]

    def gaussian(self, frame, value):
        """The model at the SDs and correlation in ``value``, by parameter name."""
        fixed = {"Intercept": np.ones(len(frame))} | {c: frame[c] for c in self.linear}
        for spline in self.splines:
            for power in range(1, spline.degree + 1):
                fixed[spline.column + f"^{power}" * (power > 1)] = frame[spline.column] ** power
        model = Gaussian(
            frame.y.to_numpy(float),
            np.diag(frame.se.fillna(1).to_numpy(float) ** 2),
            np.column_stack(list(fixed.values())),
            [f"coefficient[{name}]" for name in fixed],
        )
        for spline in self.splines:
            if spline.knots:
                columns = spline.columns(frame)
                k = range(1, columns.shape[1] + 1)
                names = [f"spline_coefficient[{spline.column} knot {j}]" for j in k]
                model.add(
                    names, columns, value[f"spline_sd[{spline.column}]"] ** 2 * np.eye(len(k))
                )
        for grouping in self.groups:
            levels, columns = indicators(
                frame[grouping.split(":")].astype(str).agg(":".join, axis=1)
            )
            names = [f"group_effect[{grouping} {level}]" for level in levels]
            model.add(names, columns, value[f"group_sd[{grouping}]"] ** 2 * np.eye(len(names)))
        if self.random_walk:
            years, columns = indicators(frame.year)
            sampled = sorted(set(frame.year[frame.y.notna()]))
            # Brownian motion in both directions from the origin.
            s, t = np.meshgrid(*[np.array(years) - sampled[0] + np.diff(sampled).min()] * 2)
            covariance = value["time_sd"] ** 2 * (abs(s) + abs(t) - abs(s - t)) / 2
            model.add([f"time_effect[{year}]" for year in years], columns, covariance)
        if self.process != "none" or self.sampling_correlation:
            self._add_persistence(model, frame, value)
        if self.area_effect:
            self._add_area_effects(model, frame, value)
        if self.timed and self.interaction != "none":
            variances = [self._interaction_variance(frame, value, year) for year in frame.year]
            model.add(range(len(frame)), np.eye(len(frame)), np.diag(variances))
        return model

    def _add_persistence(self, model, frame, value):
        step = (frame.year.to_numpy() - frame.year.min() + 1).astype(float)
        lag = np.abs(np.subtract.outer(step, step))
        same_area = np.equal.outer(*[frame.area.to_numpy(str)] * 2)
        rho = value.get("sampling_autocorrelation", self.sampling_correlation)
        se = frame.se.fillna(1).to_numpy(float)
        model.sampling_covariance = same_area * np.outer(se, se) * rho**lag
        if self.process != "none":
            rho = value.get("process_autocorrelation")
            shape = np.minimum.outer(step, step) if rho is None else rho**lag / (1 - rho**2)
            covariance = same_area * value["process_sd"] ** 2 * shape
            model.add(range(len(frame)), np.eye(len(frame)), covariance)

    def _interaction_variance(self, frame, value, year):
        if self.interaction == "pooled":
            return value["interaction_sd"] ** 2
        sampled = set(frame.year[frame.y.notna()])
        years = [year] if year in sampled else sampled
        return np.mean([value[f"interaction_sd[{each}]"] ** 2 for each in years])

    def _add_area_effects(self, model, frame, value):
        areas, membership = indicators(frame.area)
        loadings, stems, sds = np.ones((len(frame), 1)), ["area_effect"], [value["area_sd"]]
        if self.curve:
            x = frame[self.curve.column]
            loadings = np.column_stack([loadings, x - x[frame.y.notna()].mean()])
            stems, sds = [*stems, "area_slope"], [*sds, value["area_slope_sd"]]
            if self.curve.knots:
                loadings = np.column_stack([loadings, self.curve.columns(frame)])
                stems += [f"area_knot_{k + 1}" for k in range(self.curve.knots)]
                sds += [value["area_spline_sd"]] * self.curve.knots
        covariance = np.diag(np.square(sds))
        if self.curve and self.covariance == "unstructured":
            covariance[0, 1] = covariance[1, 0] = value["area_correlation"] * sds[0] * sds[1]
        for area, rows in zip(areas, membership.T, strict=True):
            model.add([f"{stem}[{area}]" for stem in stems], rows[:, None] * loadings, covariance)
