"""A site's rules, as `mptp show` draws and lists them."""

import math

import numpy as np
import pytest
import yaml
from matplotlib.quiver import Quiver
from PIL import Image

from mptp.output.text import world_text
from mptp.output.world_figure import world_figure
from mptp.world.reader import read_world
from tests.support import box, open_world


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Each mask is a row of 1 m cells. That of the keepouts is turned to point north: black, grey and then white."""
    folder = tmp_path_factory.mktemp("site")
    for name, shades, origin in (("keep", [0, 127, 255], [4.2, 4.2, math.pi / 2]), ("slow", [127, 191], [8.2, 6.2, 0])):
        Image.fromarray(np.array([shades], np.uint8)).save(folder / f"{name}.png")
        keys = {"mode": "scale", "resolution": 1, "negate": 0, "free_thresh": 0, "occupied_thresh": 1}
        (folder / f"{name}.yaml").write_text(yaml.safe_dump(keys | {"image": f"{name}.png", "origin": origin}))
    world = open_world(
        [(1, 1)],
        robot={"start": [1, 1, math.pi / 2], "footprint": box(-0.2, -0.1, 0.6, 0.1), "speed": 0.8},
        keepout="keep.yaml",
        speed_mask="slow.yaml",
        zones={"aisle": {"polygon": box(6, 1, 7, 3), "one_way": -math.pi / 2, "speed": 0.3}},
        lanes={"nodes": {"a": [11, 1], "b": [8, 1]}, "edges": [["a", "b"]]},
    )
    (folder / "world.yaml").write_text(yaml.safe_dump(world))
    return read_world(folder / "world.yaml")


def test_the_text_lists_every_rule(site):
    assert world_text(site).splitlines()[2:] == [
        "Zones (1): aisle (0.3 m/s; one way, heading -1.5708)",
        "Keepout mask keep.yaml: 1.0 m² forbidden, 1.0 m² to avoid",
        "Speed mask slow.yaml: 2.0 m² limited to 0.4 to 0.6 m/s, of a top speed of 0.8 m/s",
        "Lanes (1) between 2 nodes: 1 with no lane back, 0 with a speed limit",
        "Footprint: 0.80 m long and 0.20 m wide; it turns within a circle 1.22 m across",
    ]


def test_the_figure_has_each_rule_in_its_place_and_direction(site):
    figure = world_figure(site, "site")
    [axes] = figure.axes
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba()).astype(int)

    def colour_at(*point):
        column, row = axes.transData.transform(point).astype(int)
        return pixels[-row, column, :3]

    red, green, blue = np.transpose([colour_at(3.7, 4.7), colour_at(3.7, 5.7), colour_at(8.7, 6.7)])
    assert (red - green).argmax() == 0 and (green - blue).argmax() == 2 and blue.max() < 230
    assert colour_at(3.7, 6.7).min() == colour_at(4.7, 4.7).min() == 255
    arrows = [(each.U[0], each.V[0]) for each in axes.collections if isinstance(each, Quiver)]
    np.testing.assert_allclose(arrows, [(0, -1), (-1, 0)], atol=1e-9)
    np.testing.assert_allclose(axes.patches[-1].get_xy()[:4], [(1.1, 0.8), (1.1, 1.6), (0.9, 1.6), (0.9, 0.8)])
