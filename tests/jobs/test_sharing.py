"""One stack's pieces among many jobs."""

import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest
import zarr

from recon.cli import sharing
from recon.errors import ReconError
from recon.jobs.handover import Handover
from tests.jobs.test_files import NOISY

pytestmark = pytest.mark.slow
KEYS = "tile=32 psf=gaussian:1,gaussian:1.5 psf_grid=[1,2] method=richardson_lucy"


def result(name):
    return zarr.open(f"{name}.zarr")[:], json.loads(Path(f"{name}.json").read_text())


def test_jobs_give_the_single_result_though_one_is_killed(cli, monkeypatch):
    zarr.create_array("a.zarr", data=NOISY)
    cli(f"restore a.zarr alone.zarr {KEYS}")
    run, rounds = sharing.Sharing.run, []

    def with_a_death(self, work, items, *rest):
        rounds.append(len(items))
        last = items[-1] if len(rounds) == 1 else None

        def mortal(share):
            work([piece for piece in share if piece != last])
            if last in share:
                os.kill(os.getpid(), signal.SIGKILL)

        return run(self, mortal, items, *rest)

    monkeypatch.setattr(sharing.Sharing, "run", with_a_death)
    assert "shared among 2 jobs" in cli(f"restore a.zarr shared.zarr {KEYS} cluster=local")
    (alone, its_record), (shared, record) = result("alone"), result("shared")
    assert rounds == [7, 1] and np.array_equal(alone, shared) and record["codes"] == its_record["codes"]
    assert [path.name for path in Path().glob(".*")] == [".submitit"]


@pytest.mark.parametrize("keys", ["psf=gaussian:1 method=general uncertainty=true", "psf=gaussian:1 method=tv"])
def test_what_jobs_finished_counts_after_a_failure(cli, monkeypatch, keys):
    zarr.create_array("a.zarr", data=NOISY[:16])
    keys, put, done = f"tile=32 {keys}", Handover.put, []
    cli(f"restore a.zarr alone.zarr {keys}")

    def once(self, *arguments):
        if done:
            raise ReconError("The disk is full.")
        done.append(put(self, *arguments))

    def in_this_process(self, work, items, *_):
        with pytest.raises(ReconError) as failure:
            work(items)
        return [str(failure.value)]

    monkeypatch.setattr(Handover, "put", once)
    monkeypatch.setattr(sharing.Sharing, "run", in_this_process)
    told = cli(f"restore a.zarr b.zarr {keys} cluster=local", fails=True)
    assert "2 of its pieces were not restored" in told and "The disk is full" in told and not Path("b.zarr").exists()
    assert "1 of its 3 pieces were done" in cli(f"restore a.zarr b.zarr {keys}")
    assert np.array_equal(result("alone")[0], result("b")[0])
