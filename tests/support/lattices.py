"""Simulated graphs, and spatial covariances from their definitions, with nothing from pysae."""

import numpy as np
import pandas as pd


def ragged_graph():
    """For ``one_year``: two parts with uneven weights, an island, and a node that has no row."""
    pairs = [(k, k + step) for k in range(1, 10) for step in (1, 3) if k + step <= 10]
    pairs += [(k, k + 1) for k in range(12, 25)] + [(12, 25), (13, 20), (14, 24)]
    edges = [(f"a{a}", f"a{b}", 1 + a % 3) for pair in pairs for a, b in (pair, pair[::-1])]
    return pd.DataFrame([*edges, ("a11", None, None)], columns=["area", "neighbour", "weight"])


def _weights(edges):
    areas = list(dict.fromkeys(edges.area))
    table = edges.dropna().pivot(index="area", columns="neighbour", values="weight")
    return areas, table.reindex(index=areas, columns=areas).fillna(0).to_numpy(float)


def sar_covariance(edges, rho):
    areas, weights = _weights(edges)
    root = np.eye(len(areas)) - rho * weights / np.maximum(weights.sum(1, keepdims=True), 1e-300)
    return pd.DataFrame(np.linalg.inv(root.T @ root), areas, areas)


def bym2_covariance(edges, share, has_levels=True):
    areas, weights = _weights(edges)
    adjacent, n = (weights > 0).astype(float), len(areas)
    intrinsic = np.linalg.pinv(np.diag(adjacent.sum(1)) - adjacent) + np.diag(adjacent.sum(1) == 0)
    linked = np.linalg.matrix_power(adjacent + np.eye(n), n) > 0
    typical = np.exp(linked @ np.log(np.diag(intrinsic)) / linked.sum(1))
    spatial, size = intrinsic / typical, linked.sum(1)
    if has_levels:
        is_main = (size == size.max()) & (np.sum(size == size.max()) == size.max())
        differences = np.add.outer(np.diag(spatial), np.diag(spatial)) - 2 * spatial
        roughness = linked @ np.sum(adjacent * differences, 1) / (linked @ adjacent.sum(1)).clip(1)
        is_detached = (size > 1) & ~is_main
        spatial[is_detached] *= roughness[size == size.max()].mean() / roughness[is_detached, None]
        spatial[is_detached] += linked[is_detached]
    return pd.DataFrame((1 - share) * np.eye(n) + share * spatial, areas, areas)


def process_covariance(edges, rows, values, has_area_effect, has_time_effect):
    """Of the spatial AR(1) process, among rows with an ``area``, a ``year`` and ``is_sampled``."""
    areas, weights = _weights(edges)
    linked = np.linalg.matrix_power((weights > 0) + np.eye(len(areas)), len(areas)) > 0
    is_sampled = np.isin(areas, rows.area[rows.is_sampled])
    members = linked * np.where(linked @ is_sampled, is_sampled, True)
    centring = np.eye(len(areas)) - members / members.sum(axis=1, keepdims=True)
    n_sampled = linked @ is_sampled.astype(int)
    levels = linked * ((n_sampled < n_sampled.max()) | (not has_time_effect))
    spatial = centring @ bym2_covariance(edges, 1).to_numpy() @ centring.T + levels
    share, rho = values["process_spatial_share"], values["process_autocorrelation"]
    shocks = share * spatial + (1 - share) * np.eye(len(areas))
    years, time = np.unique(rows.year, return_inverse=True)
    seen = np.isin(years, rows.year[rows.is_sampled])
    serial = rho ** (abs(years[:, None] - years) / np.diff(years[seen]).min()) / (1 - rho**2)
    less_mean = np.eye(len(years)) - has_area_effect * seen / seen.sum()
    serial, area = less_mean @ serial @ less_mean.T, [*map(areas.index, rows.area)]
    return values["process_sd"] ** 2 * shocks[np.ix_(area, area)] * serial[np.ix_(time, time)]


def lattice(side, seed=0):
    """A square of areas whose effects are waves across it, plus noise; and their rook edges."""
    rng, n = np.random.default_rng(seed), side**2
    row, column = np.divmod(np.arange(n), side)
    x, se = rng.normal(size=n), rng.uniform(0.3, 1, n)
    truth = 5 + x + np.sin(row / 2) + np.cos(column / 2.5) + rng.normal(0, 0.3, n)
    names = np.array([f"r{a}c{b}" for a, b in zip(row, column, strict=True)])
    frame = pd.DataFrame(
        {"area": names, "x": x, "se": se, "y": rng.normal(truth, se), "truth": truth}
    )
    left, above = np.flatnonzero(column < side - 1), np.flatnonzero(row < side - 1)
    a, b = np.r_[left, above], np.r_[left + 1, above + side]
    return frame, pd.DataFrame({"area": names[np.r_[a, b]], "neighbour": names[np.r_[b, a]]})


def squares(side):
    """The same areas as GeoJSON."""

    def ring(a, b):
        return [[[b + i, a + j] for i, j in [(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]]]

    features = [
        {
            "type": "Feature",
            "properties": {"id": f"r{a}c{b}"},
            "geometry": {"type": "Polygon", "coordinates": ring(a, b)},
        }
        for a in range(side)
        for b in range(side)
    ]
    return {"type": "FeatureCollection", "features": features}
