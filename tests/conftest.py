import gc
import logging
import os
import pickle
from copy import deepcopy

import pytest
import torch
import yaml
from hypothesis import settings

from recon.cli import main
from recon.cli.process import keep_freed_memory
from recon.models.config import CONFIGS, Composer

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

# The problems are tiny, so threads only get in each other's way.
os.environ.setdefault("OMP_NUM_THREADS", "1")
torch.set_num_threads(1)
keep_freed_memory()  # as the command does


@pytest.fixture(autouse=True, scope="session")
def quick_commands():
    """Hundreds of commands parse the same configs, beside a million objects from imports that are never garbage."""
    gc.freeze()
    gc.set_threshold(20_000)
    load, parsed = yaml.load, {}

    def load_once(stream, Loader):
        text = stream.read() if hasattr(stream, "read") else stream
        if (key := (text, Loader.__qualname__)) not in parsed:
            parsed[key] = load(text, Loader)
        return deepcopy(parsed[key])

    compose, composed = Composer.__call__, {}

    def compose_once(self, overrides):
        paths = [source.path for source in self.loader.get_sources() if source.scheme() == "file"]
        if paths != [str(CONFIGS)] or any("_checkpoint" in word for word in overrides):  # those may have changed
            return compose(self, overrides)
        if (key := (self.name, *overrides)) not in composed:
            composed[key] = pickle.dumps(compose(self, overrides))
        return pickle.loads(composed[key])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Composer, "__call__", compose_once)
        patch.setattr(yaml, "load", load_once)
        yield


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture
def float64():
    torch.set_default_dtype(torch.float64)
    yield
    torch.set_default_dtype(torch.float32)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command in an empty folder, and returns what it printed. With `fails`, returns its error."""
    monkeypatch.chdir(tmp_path)
    logging.getLogger("optuna").handlers.clear()  # they hold an earlier test's stream

    def run(command, *more, fails=False):
        capsys.readouterr()
        handlers = logging.root.handlers[:]
        status = main([*command.split(), *map(str, more)])
        printed = capsys.readouterr()
        logging.root.handlers[:] = handlers  # Hydra's would keep this command's stream
        assert bool(status) == fails, printed.err
        assert "Traceback" not in printed.err
        return printed.err if fails else printed.out

    return run
