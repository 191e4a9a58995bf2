"""Two writers, kills, changed inputs and full disks."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest
import zarr

from recon.files import read_picture
from recon.files.fingerprint import fingerprint
from recon.files.locks import owning
from recon.jobs.unfinished import Unfinished
from recon.restoration.restorer import Restorer
from tests.cli.runs import start
from tests.files.samples import save, save_dicom
from tests.jobs.test_files import NOISY, QUICK

PLANE = NOISY[0]


def save_stack(name, stack=NOISY):
    with h5py.File(name, "w") as file:
        file["raw"] = stack
    os.utime(name, (1e9, 1e9))


def hidden():
    return [path.name for path in Path().glob(".*")]


@pytest.fixture
def stopped(cli, monkeypatch):
    """Runs a command until three pieces are done."""

    def run(command):
        def add(self, *arguments):
            if len(self.done) == 3:
                raise KeyboardInterrupt
            whole(self, *arguments)

        whole = Unfinished.add
        with monkeypatch.context() as patch:
            patch.setattr(Unfinished, "add", add)
            assert "Interrupted" in cli(command, fails=True)

    return run


@pytest.fixture
def no_solving(monkeypatch):
    monkeypatch.setattr(Restorer, "__call__", lambda *_, **__: pytest.fail("it began the work"))


@pytest.mark.slow
def test_a_second_writer_is_refused_until_the_first_is_killed(cli):
    np.save("a.npy", PLANE)
    code = "from recon.files.locks import *\nwith owning(Path('b.npy')): print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as first:
        first.stdout.readline()
        assert "Another run is writing b.npy" in cli("restore a.npy b.npy method=none overwrite=true", fails=True)
        first.kill()
    cli("restore a.npy b.npy method=none")
    assert not hidden()


def test_threads_own_an_output_in_turn(tmp_path):
    def count(_):
        with owning(tmp_path / "count"), owning(tmp_path / "count"):
            before = int((tmp_path / "count").read_text())
            time.sleep(0.001)
            (tmp_path / "count").write_text(str(before + 1))

    (tmp_path / "count").write_text("0")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count, range(12)))
    assert (tmp_path / "count").read_text() == "12" and len(list(tmp_path.iterdir())) == 1


KILLER = """
import os, random, signal, sys, time
from recon.cli import main
main("restore a.h5 whole.zarr".split() + sys.argv[1:])
started = time.monotonic()
main("restore a.h5 whole.zarr overwrite=true".split() + sys.argv[1:])
seconds, moments = time.monotonic() - started, random.Random(0)
for attempt in range(6):
    writers = []
    while len(writers) < 2:
        writers.append(os.fork() or os._exit(main("restore a.h5 b.zarr overwrite=true".split() + sys.argv[1:])))
    time.sleep(moments.uniform(0.3, 1.2) * seconds)
    for writer in writers:
        os.kill(writer, moments.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGINT]))
    for writer in writers:
        os.waitpid(writer, 0)
    if os.path.exists("b.zarr"):
        from recon.files import read_picture
        assert (read_picture("b.zarr").pixels == read_picture("whole.zarr").pixels).all()
"""


@pytest.mark.slow
def test_two_writers_that_are_killed_at_random_leave_a_whole_result_or_none(cli):
    save_stack("a.h5")
    subprocess.run([sys.executable, "-c", KILLER, *QUICK.split()], check=True, capture_output=True, timeout=300)
    cli(f"restore a.h5 b.zarr overwrite=true {QUICK}")
    assert np.array_equal(read_picture("b.zarr").pixels, read_picture("whole.zarr").pixels) and not hidden()


@pytest.mark.slow
def test_a_piece_that_was_logged_twice_counts_once(cli, stopped):
    save_stack("a.h5")
    stopped(f"restore a.h5 b.h5 {QUICK}")
    (log := Path(".b.h5.unfinished/done.jsonl")).write_text(log.read_text() * 2)
    assert "3 of its 7 pieces" in cli(f"restore a.h5 b.h5 {QUICK}") and read_picture("b.h5").pixels.all()


@pytest.mark.slow
def test_pieces_go_with_their_inputs_content_and_not_its_name_or_time(cli, stopped):
    save_stack("v.h5")
    save_stack("w.h5", NOISY + 5000)
    stopped(f"restore v.h5 o.h5 {QUICK}")
    assert "pieces were done" not in cli(f"restore w.h5 o.h5 {QUICK}") and read_picture("o.h5").pixels.min() > 4000
    stopped(f"restore v.h5 p.h5 {QUICK}")
    shutil.copyfile("v.h5", "moved.h5")
    assert "3 of its 7 pieces" in cli(f"restore moved.h5 p.h5 {QUICK}")


@pytest.mark.slow
def test_a_stack_that_the_release_left_half_done_goes_on(cli, stopped):
    save_stack("a.h5")
    stopped(f"restore a.h5 b.h5 {QUICK}")
    work = json.loads((path := Path(".b.h5.unfinished/work.json")).read_text())
    del work["sha256"], work["keys"]["stripes"], work["keys"]["fault_maps"]
    path.write_text(json.dumps(work))
    assert "3 of its 7 pieces" in cli(f"restore a.h5 b.h5 {QUICK}")


@pytest.mark.parametrize("changed", ["a.npy", "psf.npy"])
def test_a_result_of_other_files_is_not_finished(cli, changed):
    np.save("a.npy", PLANE)
    np.save("psf.npy", np.ones((3, 3)))
    command = f"restore a.npy b.npy {QUICK.replace('gaussian:1', 'psf.npy')} skip_existing=true"
    cli(command)
    Path(changed).touch()
    assert "finished already" in cli(command)
    np.save(changed, np.load(changed) + 1)
    os.utime(changed, (1e9, 1e9))
    assert f"before {changed} changed" in cli(command, fails=True)
    assert "finished" not in cli(f"{command} overwrite=true") and "finished already" in cli(command)


def test_a_record_of_the_release_goes_by_the_times(cli):
    np.save("a.npy", PLANE)
    cli(command := "restore a.npy b.npy method=none skip_existing=true")
    Path("b.json").write_text(json.dumps({"input": "a.npy", "output": "b.npy", "recon_version": "0.1.0"}))
    assert "finished already" in cli(command)
    os.utime("b.json", (1e9, 1e9))
    assert "before a.npy changed" in cli(command, fails=True)


def test_every_file_of_an_input_counts(cli):
    place = {"ImageOrientationPatient": [1, 0, 0, 0, 1, 0], "ImagePositionPatient": [0, 0, 0]}
    seen = set()
    for plane in NOISY[:2]:
        save_dicom("ct/1.dcm", PLANE, **place)
        save_dicom("ct/2.dcm", plane, **place)
        save(Path("a.zarr"), plane)
        seen |= {fingerprint("ct/1.dcm:series"), fingerprint("a.zarr")}
    assert len(seen) == 4


@pytest.mark.parametrize("own", ['{"exposure": 20}', "[1]", "not JSON"])
@pytest.mark.parametrize("overwrite", ["false", "true"])
def test_a_users_own_json_is_never_replaced(cli, own, overwrite):
    np.save("a.npy", PLANE)
    Path("a.json").write_text(own)
    assert "the record is a.h5.json" in cli(f"restore a.npy a.h5 method=none overwrite={overwrite}")
    assert Path("a.json").read_text() == own and "finished" in cli("restore a.npy a.h5 method=none skip_existing=true")
    Path("a.h5.json").write_text(own)
    assert "no record of recon's" in cli("restore a.npy a.h5 method=none overwrite=true", fails=True)


def test_the_record_of_another_result_stays(cli):
    np.save("a.npy", PLANE)
    for result in ("b.tif", "b.h5"):
        cli(f"restore a.npy {result} method=none overwrite=true")
    assert [json.loads(Path(name).read_text())["output"] for name in ("b.json", "b.h5.json")] == ["b.tif", "b.h5"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_a_store_is_written_leaves_nothing(cli, monkeypatch, number):
    def signalled(array, box, values):
        if Path(array.store.root).resolve().parent == Path.cwd():  # not the trial of the format
            os.kill(os.getpid(), number)
            time.sleep(0.05)
        write(array, box, values)

    np.save("a.npy", NOISY)
    write, handler = zarr.Array.__setitem__, signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(zarr.Array, "__setitem__", signalled)
    assert cli("restore a.npy b.zarr method=none", fails=True) == "Interrupted.\n" and list(Path().iterdir()) == [
        Path("a.npy")
    ]
    signal.signal(signal.SIGINT, handler)


@pytest.mark.usefixtures("no_solving")
@pytest.mark.parametrize("keys", ["", QUICK])
def test_what_cannot_be_written_is_refused_before_the_work(cli, monkeypatch, keys):
    save_stack("a.h5")
    assert "Cannot write a.h5/b.h5" in cli(f"restore a.h5 a.h5/b.h5 {keys}", fails=True)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: shutil._ntuple_diskusage(10**9, 10**9, 1000))
    assert "0.001 are free" in cli(f"restore a.h5 new/b.h5 {keys}", fails=True) and list(Path().iterdir()) == [
        Path("a.h5")
    ]


@pytest.mark.slow
@pytest.mark.parametrize("keys", [QUICK, "method=none"])
def test_a_disk_that_fills_gives_one_line(cli, keys):
    save_stack("a.h5")
    limited = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))}
    run = start(f"restore a.h5 b.h5 {keys}", stderr=subprocess.PIPE, text=True, **limited)
    error = run.communicate(timeout=120)[1]
    assert run.returncode == 1 and error.startswith("error: ") and error.count("\n") == 1 and "free space" in error
    cli(f"restore a.h5 b.h5 {QUICK}")
    assert read_picture("b.h5").pixels.all() and not hidden()
