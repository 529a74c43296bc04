import pytest

import mptp
from benchmarks.problems import visits
from tests.support import open_world


def test_the_bridge_takes_other_names(tmp_path):
    files = visits(tmp_path, open_world([(1, 1), (5, 4)]))
    files[0].write_text(files[0].read_text().replace("triggered", "drive").replace("external", "fare"))
    assert mptp.solve(*files, cost="euclidean", attachments={"motion": "drive", "cost": "fare"}).cost == 5
    with pytest.raises(mptp.InputError, match="--attachment cost=fare"):
        mptp.solve(*files, attachments={"motion": "drive"})
