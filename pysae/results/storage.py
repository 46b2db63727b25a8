"""Saved fits as netCDF: a group for each fit, its record as JSON, and nothing pickled."""

import io
import json
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from pysae.errors import InputError
from pysae.geography.area_map import AreaMap
from pysae.geography.graph import Graph
from pysae.models.base import specification_of
from pysae.models.families import model_from_settings
from pysae.results.aggregated import after_steps, steps_to
from pysae.results.eblup import EblupSummary
from pysae.results.labelling import coordinate
from pysae.results.migration import settings_of_format_1, settings_of_format_2
from pysae.results.packing import pack_draws, pack_table, unpack_draws, unpack_table
from pysae.results.posterior import Posterior
from pysae.results.result import Result
from pysae.tables.keys import Keys
from pysae.tables.transforms import Transform
from pysae.tables.writing import replacing

FORMAT_VERSION = 3


def write(fits: Mapping[str, Result], path: Path, report: str | None = None) -> None:
    """``report`` is what a study's report needs beside the fits, as JSON."""
    attrs = {"pysae_format": FORMAT_VERSION, "names": json.dumps(list(fits))}
    root = xr.Dataset(attrs=attrs | ({"report": report} if report else {}))
    # A model's name may not suit a group.
    groups = {f"fit_{n}": _encoded(result) for n, result in enumerate(fits.values())}
    # HDF5 crashes the process if the disk fills as it writes, so it writes to memory.
    content = io.BytesIO()
    xr.DataTree.from_dict({"/": root, **groups}).to_netcdf(content, engine="h5netcdf")
    with replacing(path) as scratch:
        scratch.write_bytes(content.getbuffer())


def read(path: Path) -> dict[str, Result]:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        _require_self_contained(path)
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            if (found := tree.attrs["pysae_format"]) > FORMAT_VERSION:
                raise InputError(f"{path} is in format {found}, from a later pysae. Upgrade pysae.")
            names = json.loads(tree.attrs["names"])
            return {
                name: _decoded(tree[f"fit_{n}"].to_dataset(), found) for n, name in enumerate(names)
            }
    except InputError:
        raise
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"{path} is not a fit saved by pysae, or it is damaged.") from error


def _require_self_contained(path: Path) -> None:
    """HDF5 lets a file take its content from other files."""
    import h5py

    def if_elsewhere(name: str, link: object) -> str | None:
        item = file[name] if isinstance(link, h5py.HardLink) else None
        is_here = item is not None and not getattr(item, "external", None)
        return None if is_here and not getattr(item, "is_virtual", False) else name

    with h5py.File(path) as file:
        if name := file.visititems_links(if_elsewhere):
            raise ValueError(f"{name} lies in another file")


def _encoded(result: Result) -> xr.Dataset:
    """An aggregated fit is kept as the model's own, with the steps that lead from that."""
    steps, result = steps_to(result), result.fitted
    rows = {f"row_{role}": coordinate(list(cells)) for role, cells in result.keys.values.items()}
    rows |= {f"known_{name}": values.to_numpy() for name, values in result.known.items()}
    dataset = result.summary.dataset.assign({name: ("row", v) for name, v in rows.items()})
    dataset["table"] = ("byte", pack_table(result.table))
    dataset = pack_draws(dataset)
    for name, each in {
        "graph": getattr(result.model, "neighbours", None),
        "map": result.map,
    }.items():
        if each:
            dataset[f"table_{name}"] = (
                f"{name}_byte",
                np.frombuffer(zlib.compress(each.to_json().encode(), 1), np.uint8),
            )
    # netCDF keeps no order of variables.
    order = json.dumps(list(dataset.data_vars))
    later = {"aggregations": json.dumps(steps)} if steps else {}
    return dataset.assign_attrs(record=json.dumps(result.record), order=order, **later)


def _decoded(stored: xr.Dataset, version: int) -> Result:
    order: list[str] = json.loads(stored.attrs["order"])
    dataset, record = unpack_draws(stored[order].load()), json.loads(stored.attrs["record"])
    table = unpack_table(dataset["table"].to_numpy(), record["input_sha256"])
    texts = {
        name: zlib.decompress(dataset[name].to_numpy().tobytes()).decode()
        for name in order
        if name.startswith("table_")
    }
    graph = Graph.from_json(texts["table_graph"]) if "table_graph" in texts else None
    if version <= 2:
        record["model"] = settings_of_format_2(record["model"], graph)
    settings = settings_of_format_1(record["model"]) if table.is_format_1 else record["model"]
    if "population" in settings and settings["model"] == "unit-level":
        settings = settings | {"population": None}
    if graph or settings.get("neighbours"):
        if not graph:
            raise ValueError("the neighbours are not in the file")
        settings = settings | {"neighbours": graph}
    model = model_from_settings(settings)
    columns = specification_of(model).key_columns
    keys, known = (
        {
            name.removeprefix(prefix): dataset[name].to_numpy()
            for name in order
            if name.startswith(prefix)
        }
        for prefix in ("row_", "known_")
    )
    own = dataset.drop_vars(
        [n for n in order if n.startswith(("row_", "known_", "table"))]
    ).drop_attrs(deep=False)
    summary = (
        Posterior(own)
        if record["method"] == "hb"
        else EblupSummary(own, Transform(*record["transform"]), record["seed"])
    )
    area_map = AreaMap.from_json(texts["table_map"]) if "table_map" in texts else None
    fitted = Result(
        model,
        table,
        Keys.of(columns, pd.DataFrame(keys)),
        pd.DataFrame(known),
        summary,
        record,
        map=area_map,
    )
    return after_steps(fitted, json.loads(stored.attrs.get("aggregations", "[]")))


def read_report(path: Path) -> str | None:
    """From a file that `read` has taken."""
    with xr.open_dataset(path, engine="h5netcdf") as root:
        return cast(str | None, root.attrs.get("report"))
