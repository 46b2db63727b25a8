"""The rows for spatial models."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import stanli
from scipy import sparse
from scipy.spatial import Delaunay

import pysae
from benchmarks import county_holdout
from benchmarks.common import SHARED, print_row
from benchmarks.speed.timing import Run, ours, timed
from benchmarks.speed.tracts import FAY_HERRIOT, at_two_sizes, peak_memory, simulated_areas
from pysae.geography.neighbours import read_neighbours
from pysae.linalg.fields import Field


def sar() -> None:
    from saePy.mseSFH import mseSFH

    frame, edges = (
        pd.read_csv(SHARED / f"reference/second_set/lattice1000{each}.csv")
        for each in ("", "_neighbours")
    )
    weights = pd.crosstab(edges.area, edges.neighbour, normalize="index").loc[
        frame.area, frame.area
    ]

    def reml() -> pd.DataFrame:
        model = pysae.FayHerriot("y ~ x", area="area", var="var", neighbours=edges, spatial="sar")
        return pysae.fit(model, frame, method="reml").estimates()

    own = timed(lambda: [reml() for _ in range(5)])[1] / 5
    found, theirs = timed(lambda: mseSFH("y ~ x", "var", weights.to_numpy(), data=frame))
    assert len(found["mse"]) == len(frame)
    print_row(
        "SAR REML with MSE, 1,000",
        f"{own:.2f} s",
        f"saepy {theirs:.1f} s",
        f"{theirs / own:.0f} times",
        "50 times",
    )


def bym2() -> None:
    frame, graph = county_holdout.counties(), read_neighbours("us-counties")
    own = ours(county_holdout.model("bym2"), frame)
    # The usual program takes one connected part, so it gets the mainland.
    mainland = np.flatnonzero(graph.parts == np.bincount(graph.parts).argmax())
    node = pd.Index(mainland).get_indexer(graph.nodes_of(list(frame.fips)))
    weights, frame = graph.weights[mainland][:, mainland], frame[node >= 0]
    edges, scale = sparse.triu(weights, format="coo"), frame.y.std()
    data = {
        "n": len(mainland),
        "n_edges": edges.nnz,
        "n_observed": len(frame),
        "node_1": edges.row + 1,
        "node_2": edges.col + 1,
        "observed": node[node >= 0] + 1,
        "y": ((frame.y - frame.y.mean()) / scale).to_numpy(),
        "se": (frame.se / scale).to_numpy(),
        "x": ((frame.x - frame.x.mean()) / frame.x.std()).to_numpy(),
        "scaling": Field.intrinsic(weights).root.data[0] ** 2,
    }
    model = stanli.Model(Path(__file__).with_name("bym2.stan"), data=data)
    run, seconds = timed(lambda: model.sample(chains=2, warmup=250, samples=250, refresh=0))
    draws = np.stack([run.draws(name) for name in ("a", "b", "sigma", "share")], axis=-1)
    plain = Run.of(draws, int(run["divergent__"].sum()), seconds)
    print_row(
        "BYM2, all counties",
        own,
        f"non-centred Stan: {plain}",
        f"{own.rate / plain.rate:,.0f} times",
        "300 times",
    )


def binomial_bym2() -> None:
    frame = pd.read_csv(SHARED / "data/tidycensus/poverty_df.csv", dtype={"GEOID": str})
    frame = frame.assign(
        rate=frame.estimate / frame.summary_est, margin=frame.moe / frame.summary_est
    )
    # The bundled map lacks Connecticut's planning regions, and two newer parts of Alaska.
    frame = frame[frame.GEOID.isin(read_neighbours("us-counties").labels)]
    model = pysae.FayHerriot(
        "rate ~ 1", area="GEOID", family="binomial", moe="margin", neighbours="us-counties"
    )
    print_row(f"Binomial BYM2, {len(frame):,} counties", ours(model, frame), "", "", "converges")


def fit_spatial_tracts(n_areas: int) -> tuple[Run, int]:
    """Random points, joined by their triangulation, with waves across them."""
    pysae.fit(FAY_HERRIOT, simulated_areas(30))
    frame, points = simulated_areas(n_areas), np.random.default_rng(2).random((n_areas, 2))
    first, neighbours = Delaunay(points).vertex_neighbor_vertices
    edges = pd.DataFrame(
        {"area": np.repeat(frame.area.to_numpy(), np.diff(first)), "neighbour": neighbours}
    )
    frame["y"] += np.sin(points * np.sqrt(n_areas) / 4).sum(axis=1)
    return ours(replace(FAY_HERRIOT, neighbours=edges), frame), peak_memory()


def spatial_tracts() -> None:
    (large, memory), (small, _) = at_two_sizes(fit_spatial_tracts)
    ratio = f"{large.seconds / small.seconds:.1f} times the time, {memory / 1e9:.2f} GB"
    print_row("BYM2, 85,000 simulated", large, f"8,500: {small}", ratio, "30, 2 GB")


ROWS = sar, bym2, binomial_bym2, spatial_tracts
