"""The Gibbs engine with the papers' one-at-a-time updates, which often mix too slowly to trust."""

from functools import partial

from pysae.engines import gibbs

status = gibbs.status
unsupported = gibbs.unsupported
sample = partial(gibbs.sample, blocked=False)
