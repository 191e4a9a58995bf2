"""The processes of one distributed run on one machine.

Lightning would start them by repeating the command line, and so repeat a whole sweep. Here each gets the
run's resolved config. Under Slurm or torchrun they exist already.
"""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

import torch

from recon.cli.process import environment
from recon.errors import ReconError
from recon.models.config import Config
from recon.training.assembly import started_by_slurm

SAVED_AND_STOPPED = 128 + signal.SIGTERM, 128 + signal.SIGINT
# With the first process's search path before recon is imported, and so never with a stray file of the working folder.
START = f"import json, sys; sys.path[:] = json.loads(input()); import {__name__} as ranks; ranks.serve()"
GRACE = 10.0  # seconds


@contextmanager
def other_ranks(command: str, config: Config) -> Iterator[None]:
    """Start the run's other processes, and make this one the first."""
    count = 1 if started_by_slurm(config["trainer"]) or "LOCAL_RANK" in os.environ else _device_count(config["trainer"])
    if count == 1:
        yield
        return
    threads = torch.get_num_threads()
    shared = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": _free_port()} | dict(os.environ)
    shared |= {"OMP_NUM_THREADS": str(max(1, threads // count))}
    job, is_over = json.dumps([command, config]), threading.Event()
    children = [
        # A child's standard input stays open, so that it notices if this process is killed.
        subprocess.Popen(
            [sys.executable, "-P", "-c", START],
            stdin=subprocess.PIPE,
            env=shared | {"LOCAL_RANK": str(rank)},
            text=True,
        )
        for rank in range(1, count)
    ]
    try:
        for child in children:
            print(json.dumps(sys.path), job, sep="\n", file=child.stdin, flush=True)
        torch.set_num_threads(int(shared["OMP_NUM_THREADS"]))
        threading.Thread(target=_watch, args=(children, is_over), daemon=True).start()
        with environment(shared | {"LOCAL_RANK": "0"}):
            yield
    except RuntimeError as error:  # a lost connection, as the backend words it
        is_over.wait(1)
        if (failure := _failure(children)) is None:
            raise
        raise ReconError(failure) from error
    finally:
        is_over.set()
        for child in children:
            child.kill()  # only the first process writes, so the others have nothing left to do
            child.communicate()
        torch.set_num_threads(threads)
        if torch.distributed.is_initialized():
            torch.distributed.destroy_process_group()


def _failure(children: list[subprocess.Popen[str]]) -> str | None:
    for rank, child in enumerate(children, 1):
        if (status := child.poll()) not in (None, 0, *SAVED_AND_STOPPED):
            how = f"was killed by signal {-status}" if status and status < 0 else "failed"
            return f"Process {rank} of the run {how}. Mend the cause, and repeat the command to go on."
    return None


def _watch(children: list[subprocess.Popen[str]], is_over: threading.Event) -> None:
    """A process that waits for a dead one may wait for half an hour, and hears no signal meanwhile."""
    while not is_over.wait(0.5):
        if (failure := _failure(children)) is not None and not is_over.wait(GRACE):
            print(f"error: {failure}", file=sys.stderr, flush=True)
            os._exit(1)  # the others end with their parent


def _device_count(trainer: Config) -> int:
    devices = trainer["devices"]
    if devices in ("auto", -1):
        return 1 if trainer["accelerator"] == "cpu" else max(1, torch.cuda.device_count())
    return len(devices) if isinstance(devices, list) else devices if isinstance(devices, int) and devices > 0 else 1


def _free_port() -> str:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return str(probe.getsockname()[1])


def _exit_with_parent() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(1)


def serve() -> None:
    """The whole life of a further process."""
    name, run_config = json.loads(input())
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    try:
        import_module(f"recon.cli.{name}").run(run_config)
    except (ReconError, KeyboardInterrupt) as error:
        # The first process meets most errors too, and ends this one before it repeats them.
        threading.Event().wait(5)
        sys.exit(f"error in process {os.environ['LOCAL_RANK']}: {error}")
