"""A normal model with subgroups, as pysae describes it and as one dense Gaussian."""

import numpy as np

import pysae
from tests.support.dense import Gaussian, indicators
from tests.support.lattices import bym2_covariance, process_covariance

VALUES = {"area_sd": 45.0, "spatial_share": 0.7, "subgroup_sd": 25.0, "interaction_sd": 15.0}
VALUES |= {"process_sd": 22.0, "process_autocorrelation": 0.6, "process_spatial_share": 0.8}


def model_of(subgroup, terms="x", **options):
    columns = [subgroup] if isinstance(subgroup, str) else subgroup
    formula = " + ".join([f"y ~ {terms}", *(f"C({each})" for each in columns)])
    options |= {"area": "area", "se": "se", "subgroup": subgroup}
    if "time" in options:
        return pysae.Longitudinal(formula, interaction="pooled", **options)
    return pysae.FayHerriot(formula, **options)


def dense(frame, columns, values, time=None, neighbours=None, area_process=None, **options):
    levels = [indicators(frame[each])[1][:, 1:] for each in columns]
    fixed = np.column_stack([np.ones(len(frame)), frame.x, *levels])
    areas, in_area = indicators(frame.area)
    series = indicators([*map(tuple, frame[["area", *columns]].to_numpy())])[1]
    lags, se = abs(np.subtract.outer(*[frame.year.to_numpy()] * 2)), frame.se.fillna(1).to_numpy()
    errors = series @ series.T * np.outer(se, se) * options.get("sampling_correlation", 0) ** lags
    shape = np.eye(len(areas))
    if neighbours is not None:
        shape = bym2_covariance(neighbours, values["spatial_share"]).loc[areas, areas].to_numpy()
    covariance = (
        options.get("area_effect", 1) * values["area_sd"] ** 2 * in_area @ shape @ in_area.T
    )
    covariance += values["subgroup_sd"] ** 2 * series @ series.T
    covariance += bool(time) * values["interaction_sd"] ** 2 * np.eye(len(frame))
    if area_process == "ar1":
        rho = values["process_autocorrelation"]
        covariance += in_area @ in_area.T * values["process_sd"] ** 2 * rho**lags / (1 - rho**2)
    elif area_process:
        rows = frame.assign(is_sampled=frame.y.notna())
        covariance += process_covariance(neighbours, rows, values, True, False)
    model = Gaussian(frame.y.to_numpy(float), errors, fixed, list(range(fixed.shape[1])))
    model.add(frame.index, np.eye(len(frame)), covariance)
    return model
