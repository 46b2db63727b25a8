"""The measures as matrices by area, as ``stan/papers/poverty.stan`` declares them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pysae.models.errors_in_variables.coordinates import Coordinates
from pysae.models.errors_in_variables.evidence import Evidence


def measures_data(evidence: Sequence[Evidence], coordinates: Coordinates) -> dict[str, Any]:
    scaled, measures = coordinates.measures, [each.measure for each in evidence]
    biases = [
        s.bias_design[:, : 0 if m.anchor else None] for s, m in zip(scaled, measures, strict=True)
    ]
    data: dict[str, Any] = {
        "latent_offset": coordinates.latent_offset,
        "n_measures": len(measures),
        "value": np.column_stack([each.value for each in scaled]),
        "is_measured": np.column_stack([each.observed for each in evidence]).astype(float),
        "variance_shape": np.column_stack([each.shape for each in scaled]),
        "bias_design": np.hstack(biases),
    }
    for name, mask in (("measured", "observed"), ("censored", "censored")):
        places = np.flatnonzero([getattr(each, mask) for each in evidence]) + 1
        data |= {f"n_{name}": len(places), name: places}
    counts = {
        ("bias", "biases"): [each.shape[1] for each in biases],
        ("slope", "slopes"): [int(not each.anchor) for each in measures],
        ("curvature", "curvatures"): [int(each.is_curved) for each in evidence],
        ("factor", "factors"): [int(each.variance != "known") for each in measures],
        ("constant", "constants"): [int(each.plus_constant) for each in measures],
    }
    for (one, several), each in counts.items():
        data |= {f"n_{several}": sum(each), f"{one}_of": np.repeat(np.eye(len(each)), each, axis=0)}
    return data
