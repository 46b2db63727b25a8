"""A column of the areas' names, carried into results."""

import numpy as np
import pandas as pd

from pysae.errors import InputError
from pysae.tables.cells import labels_of
from pysae.tables.keys import Keys
from pysae.tables.reading import Table


def area_names(table: Table, keys: Keys, column: str) -> dict[str, str]:
    """By area. A name may be blank in some of its rows, or in all, but may not differ."""
    table.require([column])
    given = pd.DataFrame(
        {
            "area": keys.labels["area"],
            "name": np.array(labels_of(table.frame[column]), dtype=object),
        }
    )
    given = given[given["name"] != ""].drop_duplicates()
    if (
        twice := keys.labels["area"].isin(given["area"][given["area"].duplicated()]).to_numpy()
    ).any():
        areas = keys.only("area")
        raise InputError(
            f"{column} gives {areas.where(twice)} more than one name. Give each area one, or drop "
            "label."
        )
    return dict(zip(given["area"], given["name"], strict=True))


def with_names(table: pd.DataFrame, area: str, column: str, names: dict[str, str]) -> pd.DataFrame:
    """The names go after the areas."""
    if column in table:
        raise InputError(f"These results have their own column {column}. Rename the label's.")
    place = list(table.columns).index(area) + 1
    table.insert(place, column, [names.get(each, "") for each in labels_of(table[area])])
    return table
