"""Two real populations whose areas' values are known, and the designs that draw surveys of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.common import SHARED

OUTCOMES = {"mean": "Mean", "common": "Common rate", "rare": "Rare rate"}
N_REPLICATES = 80


@dataclass(frozen=True)
class Population:
    """``units`` has area, subgroup, psu, stratum and the outcomes.

    ``rates`` are the strata's sampling rates, relatively.
    """

    units: pd.DataFrame
    covariates: list[str]
    n: int
    rates: dict[object, float]

    @property
    def areas(self) -> pd.DataFrame:
        return self.by(["area"])

    def by(self, keys: list[str]) -> pd.DataFrame:
        rows = self.units.groupby(keys)
        return rows[[*self.covariates, *OUTCOMES]].mean().assign(population=rows.size())


def earners() -> Population:
    """Weekly income in 51 states; the rates are of the lowest 30% and of the highest 3%."""
    units = pd.read_csv(SHARED / "data/populations/census2000_earners.csv.gz")
    income = np.exp(units.lweekinc)
    units = units.assign(
        area=units.state,
        subgroup=np.digitize(units.exper, [15, 30]),
        psu=units.puma,
        stratum=np.digitize(units.educ, [13, 16]),
        mean=income,
        common=1.0 * (income <= income.quantile(0.3)),
        rare=1.0 * (income > income.quantile(0.97)),
    )
    return Population(units, ["educ"], 1500, {0: 1, 1: 2, 2: 4})


def schools() -> Population:
    """Scores in 57 counties; the rates are of meeting the growth target, and of the lowest 3%."""
    units = pd.read_csv(SHARED / "reference/second_set/apipop.csv")
    units = units.assign(
        area=units.cname,
        subgroup=1 * (units.stype != "E"),
        psu=units.cname + units.dnum.astype(str),
        stratum=units.stype,
        mean=units.api00,
        common=1.0 * units.met_target,
        rare=1.0 * (units.api00 < units.api00.quantile(0.03)),
    )
    return Population(units, ["meals"], 1000, {"E": 1, "M": 2, "H": 3})


def simple(population: Population, rng: np.random.Generator):
    """Each design gives its records, and the arguments that describe it to ``direct``."""
    units = population.units
    records = units.sample(population.n, random_state=rng)
    return records.assign(weight=len(units) / population.n, size=len(units)), {"fpc": "size"}


def stratified(population: Population, rng: np.random.Generator):
    """The strata cut across the areas, and the weights are related to the outcomes."""
    units, parts = population.units, []
    unit_rate = population.n / units.stratum.map(population.rates).sum()
    for stratum, own in units.groupby("stratum"):
        n = round(len(own) * unit_rate * population.rates[stratum])
        parts.append(own.sample(n, random_state=rng).assign(weight=len(own) / n, size=len(own)))
    return pd.concat(parts), {"strata": "stratum", "fpc": "size"}


def two_stage(population: Population, rng: np.random.Generator):
    """In each area, 2 to 6 PSUs by size and with replacement; in each, up to 8 records."""
    units, rows, draws, weights = population.units, [], [], []
    members, psu = units.groupby("psu").indices, units.psu.to_numpy()
    for own in units.groupby("area").indices.values():
        n_psus = rng.integers(2, 7)
        for name in psu[rng.choice(own, n_psus)]:
            drawn = rng.choice(members[name], min(len(members[name]), 8), replace=False)
            rows.append(drawn)
            draws.append(np.full(len(drawn), len(rows)))
            weights.append(np.full(len(drawn), len(own) / (n_psus * len(drawn))))
    records = units.iloc[np.concatenate(rows)]
    records = records.assign(draw=np.concatenate(draws), weight=np.concatenate(weights))
    return records, {"strata": "area", "cluster": "draw"}


def replicated(population: Population, rng: np.random.Generator):
    """The two-stage sample as an agency would publish it, with no PSU named.

    The weights are Rao and Wu's bootstrap, post-stratified and then rounded.
    """
    records = two_stage(population, rng)[0]
    draws = records.groupby("area").draw.unique()
    factors = np.ones((records.draw.max() + 1, N_REPLICATES + 1))
    for own in draws:
        k = len(own)
        factors[own, 1:] = rng.multinomial(k - 1, np.ones(k) / k, N_REPLICATES).T * k / (k - 1)
    names = ["weight", *(f"replicate_{r}" for r in range(N_REPLICATES))]
    weights = pd.DataFrame(factors[records.draw] * records[["weight"]].to_numpy(), columns=names)
    stratum = records.stratum.to_numpy()
    counts = population.units.stratum.value_counts()[stratum].to_numpy()
    weights *= counts[:, None] / weights.groupby(stratum).transform("sum")
    published = (
        records[["area", "subgroup", *OUTCOMES]].reset_index(drop=True).join(weights.round(2))
    )
    return published, {"replicates": "replicate_*", "replicate_type": "bootstrap"}


POPULATIONS = {"Earners": earners, "Schools": schools}
DESIGNS = {
    "Simple random": simple,
    "Stratified": stratified,
    "Two-stage": two_stage,
    "Replicates": replicated,
}
