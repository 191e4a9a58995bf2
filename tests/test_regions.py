import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from recon.jobs.pieces import Pieces
from recon.measurement.instruments.optics import Optics
from recon.regions import Region, blocks, central, evenly_spaced, most_edges, placed, samples, tiles

planes = st.tuples(st.integers(1, 300), st.integers(1, 300))


@given(shape=planes, side=st.integers(1, 200), margin=st.integers(1, 40), wrap=st.booleans(), factor=st.integers(1, 3))
def test_blended_tiles_give_back_the_image(shape, side, margin, wrap, factor):
    image = np.random.default_rng(0).random(shape)
    enlarge, total = np.ones((factor, factor)), np.zeros(np.multiply(shape, factor))
    for tile in tiles(shape, side, margin, wrap=wrap):
        tile.add_blended(total, part := np.kron(tile.cut(image), enlarge), factor)
        assert tile.whole_shape(part, factor) == total.shape
    assert np.allclose(total, np.kron(image, enlarge))


@given(st.tuples(*[st.integers(1, 70)] * 3), st.integers(2000, 60000), st.booleans())
def test_blocks_put_a_volume_together_again(shape, voxels, wrap):
    volume, whole = np.random.default_rng(0).random(shape), np.zeros(shape)
    for tile in blocks(shape, voxels, [8, 8, 8], [2, 2, 2], wrap=wrap):
        tile.add_blended(whole, tile.cut(volume))
    np.testing.assert_allclose(whole, volume, atol=1e-6)


@given(
    shape=st.tuples(st.integers(1, 90), st.integers(1, 3), st.integers(1, 400), st.integers(1, 400)),
    kernel=st.sampled_from([None, np.ones((5, 5)), np.ones((7, 5, 5))]),
)
def test_pieces_cover_a_stack_once_and_keep_clear_of_their_edges(shape, kernel):
    pieces, covered = Pieces.of(shape, "ZCYX", Optics(kernel), 48, whole_planes=False), np.zeros(shape, np.uint8)
    for piece in pieces.all():
        piece.without_margins(piece.cut(covered))[...] += 1
        assert piece.shape == pieces.size and piece.seen[3].start % 2 == 0
        assert all(not s.start or s.before >= margin - 1 for s, margin in zip(piece.spans, pieces.margins, strict=True))
    assert (covered == 1).all()


@given(shape=planes, side=st.integers(1, 320), share=st.floats(0, 0.999))
def test_every_window_lies_within_the_image_and_is_as_large_as_it_can_be(shape, side, share):
    image = np.random.default_rng(0).random(shape)
    for window in (
        central(shape, side),
        most_edges(image, max(side, 8)),
        placed(shape, (side, side), np.full(2, share)),
    ):
        assert window.cut(image).shape == window.shape and np.shares_memory(window.cut(image), image)
    assert central(shape, side).shape == tuple(min(n, side) for n in shape)
    assert all(window.cut(image).size for window in samples(shape))


def test_a_region_with_no_spans_is_the_whole_of_anything():
    total, part = np.zeros((2, 3, 4)), np.arange(24.0).reshape(2, 3, 4)
    Region().add_blended(total, Region().cut(part))
    assert np.array_equal(total, part) and Region().is_whole and Region().whole_shape(part, 1) == part.shape


def test_evenly_spaced_things():
    assert evenly_spaced(range(10), 2) == [2, 7] and evenly_spaced(range(10), 2, with_ends=True) == [0, 9]
    assert evenly_spaced("ab", 5) == ["a", "b"] and evenly_spaced([], 3) == []
