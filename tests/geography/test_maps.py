"""Maps, against the areas of spherical boxes."""

from itertools import compress

import numpy as np
import pandas as pd
import pytest
import shapely

import pysae


def drawn_areas(source, names):
    frame = pd.DataFrame({"area": names, "y": np.arange(len(names)) % 3 + 5.0, "se": 0.5})
    fit = pysae.fit(pysae.FayHerriot("y ~ 1", area="area", se="se"), frame, method="ml")
    paths = pysae.plots.choropleth(fit, source).axes[0].collections[0].get_paths()
    return np.array([shapely.Polygon(each.vertices).area for each in paths])


@pytest.mark.parametrize(
    "corners",
    [
        [(-120, 44), (-100, 28), (-90, 40), (-80, 33), (-75, 42)],
        [(-5, 50), (-1, 44), (10, 60), (20, 38), (25, 66)],
        [(170, -45), (177, -38), (-179, -17), (-173, -14), (150, -30)],
    ],
    ids=["united states", "across greenwich", "across the date line"],
)
def test_a_map_keeps_areas_in_proportion(corners, tmp_path):
    boxes = [shapely.segmentize(shapely.box(x, y, x + 2, y + 2), 0.1) for x, y in corners]
    features = [
        f'{{"properties": {{"code": "b{k}"}}, "geometry": {shapely.to_geojson(box)}}}'
        for k, box in enumerate(boxes)
    ]
    path = tmp_path / "boxes.geojson"
    path.write_text(f'{{"type": "FeatureCollection", "features": [{",".join(features)}]}}')
    south = np.radians([y for _, y in corners])
    on_the_globe = np.sin(south + np.radians(2)) - np.sin(south)
    ratio = drawn_areas(path, [f"b{k}" for k in range(5)]) / on_the_globe
    assert np.ptp(ratio) < 1e-3 * ratio.mean()


def test_alaska_and_hawaii_are_insets():
    frame = pd.DataFrame({"area": ["02", "15", "06", "23", "48"], "y": [5, 6, 7, 8, 9], "se": 0.5})
    fit = pysae.fit(pysae.FayHerriot("y ~ 1", area="area", se="se"), frame, method="ml")
    with pytest.warns(UserWarning, match="no estimate"):
        drawn = pysae.plots.choropleth(fit, "us-states").axes[0].collections[0]
    shown = ~np.ma.getmaskarray(drawn.get_array())
    extents = [each.get_extents() for each in compress(drawn.get_paths(), shown)]
    alaska, hawaii, california, maine, _ = (
        extents[k] for k in np.argsort(drawn.get_array()[shown])
    )
    assert max(alaska.y1, hawaii.y1) < california.y0 + 0.2 * california.height
    assert alaska.x0 > california.x0 - 0.2 * (maine.x1 - california.x0)
