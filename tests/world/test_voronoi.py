import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from mptp.world.voronoi import spread_marks


@given(st.integers(0, 10**6), st.integers(1, 300), st.integers(1, 40), st.floats(0, 0.3))
def test_every_cell_gets_a_mark_at_scipy_s_distance(seed, rows, columns, share):
    random = np.random.default_rng(seed)
    marked = random.random((rows, columns)) < share
    marked[random.integers(rows), random.integers(columns)] = True
    marks = np.where(marked, np.arange(marked.size, dtype=np.int32).reshape(marked.shape), -1)
    offsets = np.divmod(spread_marks(marks), columns) - np.indices(marked.shape)
    np.testing.assert_allclose(np.hypot(*offsets), ndimage.distance_transform_edt(~marked))
