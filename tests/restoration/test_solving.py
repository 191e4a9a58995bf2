import numpy as np
import pytest

import recon
from tests.problems import photograph

KEYS = {"psf": "gaussian:1", "noise": "poisson", "noise_gain": 1, "noise_offset": 0, "scale": 80, "axes": "TYX"}


def frames(count=5):
    scenes = np.stack([np.rot90(photograph(32), i) for i in range(count)])
    return np.random.default_rng(0).poisson(80 * scenes).astype(np.float32)


@pytest.mark.slow
def test_frames_that_are_solved_together_come_out_as_if_alone():
    y = frames()
    y[2, 5:9, 5:9] = np.nan
    together, apart = (recon.restore(y, tile=tile, precision="float32", **KEYS) for tile in (640, 40))
    assert together.record["solves"] == {"finished": 4, "converged": 1}  # the frame with a hole runs to the tolerance
    np.testing.assert_allclose(together.image, apart.image, atol=0.01)


def test_bfloat16_changes_next_to_nothing_and_only_where_it_is_safe():
    y = frames(1)
    exact, rough = (recon.restore(y, precision=precision, **KEYS) for precision in ("float32", "bfloat16"))
    assert rough.record["precision"] == "bfloat16" and 0 < np.std(exact.image - rough.image) < 0.02 * 40**0.5
    assert recon.restore(y, method="tv", precision="bfloat16", dry_run=True).record["precision"] == "float32"
    with pytest.raises(recon.ReconError, match="Unknown precision"):
        recon.restore(y, precision="float16")
