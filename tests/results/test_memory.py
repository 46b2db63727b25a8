import numpy as np
import pytest

import pysae
from pysae.results import memory
from tests.support.panels import one_year

MODEL = pysae.FayHerriot("y ~ x", area="area", se="se")


def allow(monkeypatch, n_draws, per_draw):
    monkeypatch.setattr(memory, "MAX_DRAW_BYTES", 8 * n_draws * per_draw)


def test_a_retry_stays_within_the_limit(monkeypatch):
    frame = one_year()
    allow(monkeypatch, 4 * 30, len(frame) + 3)
    with pytest.raises(pysae.InputError, match="over the limit"):
        pysae.fit(MODEL, frame, draws=31)
    with pytest.warns(pysae.ConvergenceWarning):
        record = pysae.fit(MODEL, frame, draws=20).diagnostics()
    assert (record["attempts"], record["draws"]) == (2, 30)


def test_only_what_needs_every_draw_at_once_is_refused(monkeypatch):
    fit = pysae.fit(MODEL, one_year(), method="reml")
    allow(monkeypatch, 1000, len(fit.estimates()))
    assert fit.aggregate().estimate.item() == pytest.approx(fit.estimates().estimate.sum())
    assert fit.exceedance(fit.estimates().estimate[0]).probability[0] == 0.5
    for needs_all in (fit.ranks, lambda: fit.benchmark(2e4, exact=True)):
        with pytest.raises(pysae.InputError, match="all at once"):
            needs_all()
    with pytest.raises(pysae.InputError, match="finite number"):
        fit.exceedance(np.nan)
