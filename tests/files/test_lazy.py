import pickle

import numpy as np
import pytest

from recon.files.lazy import LazyImage
from recon.files.picture import from_array

ARRAY = np.arange(120.0).reshape(4, 5, 6)


@pytest.mark.parametrize("index", [2, (), (1,), (1, slice(2, 4)), slice(1, 3), (slice(None), 0, slice(3))], ids=str)
def test_stacked_items_are_indexed_as_their_array_is(index):
    assert np.array_equal(LazyImage.stacked(4, (5, 6), float, ARRAY.__getitem__).read(index), ARRAY[index])


def test_its_pixels_are_not_sent_to_another_process():
    like = from_array(np.broadcast_to(np.float32(0), (500, 500, 500)))
    assert len(pickle.dumps(LazyImage.described_by(like, abs))) < 2000
