"""The generator of the simulated counties. Run it to write the bundled file again."""

from pathlib import Path

import numpy as np
import pandas as pd

import pysae

SEED = 2000
TRUTH = {
    "coefficient[Intercept]": -1.75,
    "area_sd": 0.45,
    "variance[survey]": 2.5,
    "intercept[acs]": 0.05,
    "slope[acs]": 0.99,
    "variance[acs]": 1.5,
    "intercept[census]": 0.2,
    "slope[census]": 0.97,
    "variance[census]": 6.0,
    "constant_variance[census]": 0.03,
    "intercept[tax]": 0.4,
    "slope[tax]": 0.98,
    "variance[tax]": 1.2,
    "intercept[nonfilers]": 0.3,
    "slope[nonfilers]": 0.9,
    "variance[nonfilers]": 9.0,
    "intercept[food_stamps]": -0.6,
    "slope[food_stamps]": 1.35,
    "curvature[food_stamps]": -0.02,
    "variance[food_stamps]": 0.07,
}
MODEL = pysae.ErrorsInVariables.child_poverty(
    area="county",
    population="children",
    survey="survey_poor",
    survey_size="survey_size",
    acs="acs_poor",
    acs_size="acs_size",
    census="census_poor",
    census_gvf="5 / children",
    tax="tax_poor",
    nonfilers="nonfilers",
    food_stamps="food_stamps",
)


def simulate(seed: int = SEED, n_counties: int = 3142) -> pd.DataFrame:
    """The paper's model at ``TRUTH``. The surveys reach larger counties more often."""
    rng = np.random.default_rng(seed)
    children = np.exp(rng.normal(8.5, 1.4, n_counties)).round().clip(50)
    mu = np.log(children) + rng.normal(
        TRUTH["coefficient[Intercept]"], TRUTH["area_sd"], n_counties
    )

    def measure(name: str, shape: np.ndarray | float) -> np.ndarray:
        a, b = TRUTH.get(f"intercept[{name}]", 0), TRUTH.get(f"slope[{name}]", 1)
        mean = a + b * mu + TRUTH.get(f"curvature[{name}]", 0) * mu**2
        variance = TRUTH[f"variance[{name}]"] * shape + TRUTH.get(f"constant_variance[{name}]", 0)
        return np.exp(rng.normal(mean, np.sqrt(variance))).round(1)

    columns = {"children": children, "true_poor": np.exp(mu).round(1)}
    for name, share, fraction in (("survey", 0.4, 0.001), ("acs", 0.35, 0.01)):
        size = 3 + rng.poisson(fraction * children)
        reached = rng.random(n_counties) < share * (children / np.median(children)) ** 0.25
        value = measure(name, size**-0.5)
        columns[f"{name}_poor"] = np.where(reached, value * (value >= children / size), np.nan)
        columns[f"{name}_size"] = np.where(reached, size, np.nan)
    columns |= {
        "census_poor": measure("census", 5 / children),
        "tax_poor": measure("tax", children**-0.5),
        "nonfilers": measure("nonfilers", children**-0.5),
        "food_stamps": measure("food_stamps", 1.0),
    }
    return pd.DataFrame({"county": [f"C{k + 1:04d}" for k in range(n_counties)], **columns})


if __name__ == "__main__":
    path = Path(__file__).parents[1] / "data" / "child-poverty" / "simulated_counties.csv"
    simulate().to_csv(path, index=False, lineterminator="\n", float_format="%.10g")
