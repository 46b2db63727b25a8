"""A posterior's flat lists of rows and quantities as the labelled arrays that ArviZ takes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pysae.arrays import Floats
from pysae.priors.parameters import Name
from pysae.results.labelling import coordinate, decode_names
from pysae.results.posterior import Posterior
from pysae.tables.cells import label
from pysae.tables.keys import Keys


def arviz_groups(
    posterior: Posterior, keys: Keys, direct: Floats, direct_se: Floats
) -> dict[str, xr.Dataset]:
    draws = posterior.whole()
    arrays = _by_stem(
        decode_names(draws["quantities"].attrs["names"]),
        draws["quantities"].to_numpy(),
        {role: keys.level_values(role) for role in keys.columns},
    )
    for name in ("theta", *posterior.extra_columns()):
        arrays[name] = _on_grid(keys, draws[name].to_numpy(), ("chain", "draw"))
    pointwise = {"log_likelihood": draws[["log_lik"]]} if "log_lik" in draws else {}
    return pointwise | {
        "posterior": arrays.assign_coords(chain=draws["chain"], draw=draws["draw"]),
        "sample_stats": draws[["diverging", "energy"]],
        "observed_data": xr.Dataset({"direct": _on_grid(keys, direct)}),
        "constant_data": xr.Dataset({"direct_se": _on_grid(keys, direct_se)}),
    }


def _on_grid(keys: Keys, by_row: Floats, leading: tuple[str, ...] = ()) -> xr.DataArray:
    coords = {role: coordinate(keys.level_values(role)) for role in keys.columns}
    grid = np.full((*by_row.shape[:-1], *map(len, coords.values())), np.nan)
    cells: Any = (..., *(keys.codes(role) for role in keys.columns))
    grid[cells] = by_row
    return xr.DataArray(grid, dims=[*leading, *coords], coords=coords)


def _by_stem(names: Sequence[Name], draws: Floats, coords: dict[str, list[Any]]) -> xr.Dataset:
    """Draws by chain, draw and name, as one array for each stem, NaN where a name is absent.

    ``coords`` fixes the order of labels; others are added as they come.
    """
    places = {
        dim: {label(v): (k, v) for k, v in enumerate(values)} for dim, values in coords.items()
    }
    members: dict[str, list[int]] = {}
    for k, name in enumerate(names):
        members.setdefault(name.stem, []).append(k)
        for dim, value in name.labels:
            known = places.setdefault(dim, {})
            known.setdefault(label(value), (len(known), value))
    variables = {}
    for stem, chosen in members.items():
        dims = [dim for dim, _ in names[chosen[0]].labels]
        array = np.full((*draws.shape[:2], *(len(places[dim]) for dim in dims)), np.nan)
        for k in chosen:
            cell: Any = (..., *(places[dim][label(value)][0] for dim, value in names[k].labels))
            array[cell] = draws[..., k]
        variables[stem] = (["chain", "draw", *dims], array)
    labels = {dim: coordinate([v for _, v in known.values()]) for dim, known in places.items()}
    return xr.Dataset(variables, labels)
