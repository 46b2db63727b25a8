"""An intrinsic field's distribution on some of its nodes, which is again an intrinsic field."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pysae.arrays import Mask


def kron_reduced(precisions: Any, kept: Mask) -> Any:
    """From the precisions of neighbours' differences to those among the ``kept`` nodes.

    Each connected set of the other nodes is integrated out, which links all the nodes round it.
    """
    laplacian = sparse.csr_array(sparse.diags_array(precisions.sum(axis=1)) - precisions)
    among_others, to_kept = laplacian[~kept][:, ~kept], precisions[~kept][:, kept]
    n_sets, label = connected_components(among_others, directed=False)
    own = sparse.coo_array(precisions[kept][:, kept])
    links = [(own.row, own.col, own.data)]
    for inside in (np.flatnonzero(label == k) for k in range(n_sets)):
        if len(border := np.unique(to_kept[inside].indices)) > 1:
            cross = to_kept[inside][:, border].toarray()
            through = cross.T @ splu(sparse.csc_matrix(among_others[inside][:, inside])).solve(
                cross
            )
            a, b = np.nonzero((through > 0) & ~np.eye(len(border), dtype=bool))
            links.append((border[a], border[b], through[a, b]))
    rows, columns, values = map(np.concatenate, zip(*links, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape=own.shape)
