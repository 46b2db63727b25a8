"""The anchored model, written out from its equations for the dense oracle."""

import numpy as np
import pandas as pd

from tests.support.dense import Gaussian
from tests.support.panels import small_panel


def anchored_panel(n_areas=14):
    """Anchors in 2002 and, for some areas, 2007; a1 has none, and a4 only the later one."""
    frame = small_panel(n_areas)
    first = (frame.year == 2002) & ~frame.area.isin(["a1", "a4"])
    second = (frame.year == 2007) & frame.area.isin(["a4", "a6", "a7", "a9"])
    census = (1.02 * frame.truth).where(first | second)
    return frame.assign(census=census, census_se=np.where(second, 8.0, 0))


def anchored_gaussian(frame, value):
    """Rows: theta, then the survey, then the anchors, all in logs; the formula is y ~ x."""
    year, anchor = frame.year.to_numpy(), np.log(frame.census)
    nearest = frame.assign(far=(frame.year - 2002).abs(), blank=frame.y.isna() & anchor.isna())
    nearest = nearest.sort_values(["blank", "far", "year"])
    x_then = frame.area.map(nearest.groupby("area").x.first())
    in_2002, in_2007 = (
        anchor[frame.year == y].set_axis(frame.area[frame.year == y]) for y in (2002, 2007)
    )
    # The mean of all areas is taken to grow as those with both anchors do.
    distance = anchor - in_2002.mean() - np.where(year == 2007, (in_2007 - in_2002).mean(), 0)
    after, before = np.zeros((2, len(frame)))
    for k, row in enumerate(frame.itertuples()):
        own = (
            distance[frame.area == row.area]
            .set_axis(year[frame.area == row.area])
            .dropna()
            .sort_index()
        )
        ends = [*own.index[1:], np.inf][: len(own)]
        after[k] = sum(
            d * max(min(row.year, e) - t, 0) for (t, d), e in zip(own.items(), ends, strict=True)
        )
        before[k] = own.iloc[0] * max(own.index[0] - row.year, 0) if len(own) else 0
    truth = pd.DataFrame(
        {
            "level[Intercept]": 1.0,
            "level[x]": x_then,
            "coefficient[x]": frame.x - x_then,
            "trend": year - 2002,
            "pull[after]": after,
            "pull[before]": before,
            "national_gap": 0.0,
        }
    )
    n, since = len(frame), year - 2002
    same, lag = (
        np.equal.outer(*[frame.area.to_numpy(str)] * 2),
        np.abs(np.subtract.outer(year, year)),
    )
    walk = (np.outer(since, since) > 0) * np.minimum.outer(abs(since), abs(since))
    relative = (frame.se / frame.y).fillna(1).to_numpy()
    errors = np.eye(3 * n)
    errors[n : 2 * n, n : 2 * n] = (
        same
        * value["se_factor"] ** 2
        * np.outer(relative, relative)
        * value["sampling_autocorrelation"] ** lag
    )
    errors[2 * n :, 2 * n :] = np.diag((frame.census_se / frame.census).fillna(1) ** 2)
    y = np.concatenate([np.full(n, np.nan), np.log(frame.y), anchor])
    model = Gaussian(
        y, errors, np.vstack([truth, truth.assign(national_gap=1.0), truth]), list(truth)
    )
    own = value["level_sd"] ** 2 + value["process_sd"] ** 2 * walk
    model.add(range(n), np.vstack([np.eye(n)] * 3), value["time_sd"] ** 2 * walk + same * own)
    gap = (
        value["area_gap_sd"] ** 2
        + value["decaying_gap_sd"] ** 2 * value["gap_autocorrelation"] ** lag
    )
    model.add(range(n), np.eye(3 * n, n, -n), value["drift_sd"] ** 2 * walk + same * gap)
    return model
