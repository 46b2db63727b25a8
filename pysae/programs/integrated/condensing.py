"""Many independent areas, condensed onto a few sampling variances for ``fay_herriot_many.stan``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

# In log D, 1 / (D + A) and log(D + A) are analytic within pi of the real line for every A. So on a
# piece 2 wide, the error of Chebyshev interpolation is near exp(-1.86 n) for n nodes.
_N_NODES = 18


def condensed(data: Mapping[str, Any]) -> dict[str, Any]:
    """The nodes, from the rows in the data of ``fay_herriot.stan``."""
    sampled = data["sampled"] > 0
    columns = np.column_stack([data["fixed"], data["direct"]])[sampled]
    log_variance = np.log(data["sampling_variance"][sampled])
    centres, nodes = 2 * np.round(log_variance / 2), chebpts1(_N_NODES)
    to_weights = np.linalg.inv(chebvander(nodes, _N_NODES - 1))
    variances, counts, crosses = [], [], []
    for centre in np.unique(centres):
        own = columns[centres == centre]
        weights = chebvander(log_variance[centres == centre] - centre, _N_NODES - 1) @ to_weights
        variances += list(np.exp(centre + nodes))
        counts += list(weights.sum(axis=0))
        crosses += [((own.T * each) @ own).ravel() for each in weights.T]
    return {
        "n_nodes": len(variances),
        "node_variance": np.array(variances),
        "node_count": np.array(counts),
        "node_cross": np.column_stack(crosses),
    }
