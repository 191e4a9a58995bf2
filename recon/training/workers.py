"""Loaders whose workers outlive a signal that is meant for the whole job."""

import os
import signal
import threading
from multiprocessing import resource_tracker
from typing import Any

from torch.utils.data import DataLoader

from recon.data.items import Item
from recon.training.interruption import STOP_SIGNALS

CAN_SHIELD = hasattr(signal, "sigwaitinfo")


class ShieldedLoader(DataLoader[Item]):
    """A queue signals every process of a job. If the workers died, training could not reach the step where it saves.

    They are born with those signals blocked, and obey only their parent's.
    """

    def __init__(self, *args: Any, **options: Any) -> None:
        options["worker_init_fn"] = _obey_parent if CAN_SHIELD else None
        super().__init__(*args, **options)

    def __iter__(self) -> Any:
        if not (self.num_workers and CAN_SHIELD):
            return super().__iter__()
        before = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        try:
            resource_tracker.ensure_running()  # which unblocks SIGTERM when it starts
            signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
            return super().__iter__()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _obey_parent(_: int) -> None:
    def wait() -> None:
        while signal.sigwaitinfo(STOP_SIGNALS).si_pid != os.getppid():
            pass
        os._exit(0)

    threading.Thread(target=wait, daemon=True).start()
