"""Running a command through Hydra, once or as a sweep."""

import argparse
import atexit
import gc
import math
import os
import re
import secrets
import shlex
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn
from zlib import crc32

import hydra
from hydra._internal.hydra import Hydra
from hydra._internal.utils import get_args_parser
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import setup_globals
from hydra.plugins.config_source import ConfigSource
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from recon.cli import queueing
from recon.cli.overrides import LAUNCHING, Defaults, quoted, runs_in, translate
from recon.cli.process import command_line, environment, same_imports
from recon.errors import OccupiedError, ReconError
from recon.files.atomic import write_text
from recon.files.paths import user_path
from recon.models.config import COMPOSITION_ERRORS, CONFIGS, Composer, Config, composition_error, plain

Run = Callable[[Config], float | None]
ERROR_FILE, REFUSAL_FILE = "error.txt", "refused.txt"
HYDRAS_FOLDERS = tuple(f"{name}/${{now:%Y-%m-%d}}/${{now:%H-%M-%S}}" for name in ("outputs", "multirun"))
_hydras_header = ConfigSource._get_header_dict


def _header(text: str) -> dict[str, str | None]:
    """Hydra looks for `# @package` in the very first lines, and so misses it after `---` or a byte-order mark."""
    return _hydras_header(re.sub(r"(?m)^(%YAML.*|---[ \t]*)", "", text.removeprefix("\ufeff")))


ConfigSource._get_header_dict = staticmethod(_header)  # type: ignore[assignment]  # on import, for queued jobs too


def launch(
    command: str,
    words: list[str],
    run: Run,
    defaults: Defaults = lambda *_: [],
    spelled_out: Callable[[list[str]], list[str]] = list,
    check: Callable[[Config], None] | None = None,
) -> None:
    """Call `run` with the resolved config of each job that the words describe; before any is queued, `check`."""
    flags, typed = _flags(words)
    typed = spelled_out(typed)
    places = (flags.config_name or command, flags.config_dir, flags.config_path)
    keys, errors = {word.lstrip("+").partition("=")[0] for word in typed}, []
    of_runs = command == "evaluate" and _names_several_runs(typed) and not (flags.cfg or flags.info)
    flags.multirun |= of_runs
    sweep = flags.multirun or bool(keys & set(LAUNCHING))
    overrides, base = translate(typed, Composer(*places), defaults, sweep=sweep)
    overrides += queueing.resources(base, typed) if "trainer" in base else []
    if OmegaConf.is_dict(base.get("experiment")):  # where Hydra puts its keys, which nothing reads
        raise ReconError("An experiment's file must start with `# @package _global_`. Add that line.")
    sweep = sweep or base.hydra.mode == RunMode.MULTIRUN
    own, folder = _folders(command, base, sweep, shows=bool(flags.info))
    if sweep and queueing.is_queued(base) and "hydra.launcher.submitit_folder" not in keys:
        own.append(f"hydra.launcher.submitit_folder={quoted(str(for_slurm(folder / '.submitit') / '%j'))}")

    of_the_first = defaults(base, keys) if sweep else []

    def of_its_own(config: DictConfig, words: Sequence[str]) -> DictConfig:
        """A checkpoint is a config too, and each job may have another than the first."""
        following = defaults(config, keys) if sweep else []
        if not (following or of_the_first):
            return config
        return Composer(*places)([*(word for word in words if word not in of_the_first), *following])

    def resolved(config: DictConfig) -> Config:
        job = HydraConfig.get()
        config = of_its_own(config, job.overrides.task)
        tree = job_config(config)
        if sweep:
            return tree | {"output_dir": job.runtime.output_dir, "sweep": Path(job.runtime.output_dir).parent.name}
        return tree | {"output_dir": str(user_path(tree.get("output_dir") or job.runtime.output_dir))}

    def task(config: DictConfig) -> float | None:
        if sweep:
            return _guarded(lambda: run(resolved(config)))
        try:
            return run(resolved(config))
        except ReconError as error:
            errors.append(error)  # Hydra would print its traceback
            return None

    if check and not (flags.cfg or flags.info):
        compose = Composer(*places)

        def check_job(words: list[str]) -> None:
            check(job_config(of_its_own(compose(words), words)) | {"output_dir": ""})

        if not queueing.may_start([*own, *overrides], base, compose, check_job):
            return

    options = [f"--{key.replace('_', '-')}={value}" for key, value in vars(flags).items() if isinstance(value, str)]
    options += [f"--{key.replace('_', '-')}" for key, value in vars(flags).items() if value is True]
    arguments = [command, *own, *overrides, *options]
    try:
        with (
            command_line(arguments),
            environment({"HYDRA_FULL_ERROR": "1"} | same_imports()),
            _in_mode(base.hydra.mode),
        ):
            hydra.main(str(CONFIGS), command, version_base="1.3")(task)()
    except COMPOSITION_ERRORS as error:
        raise composition_error(error) from error
    except Exception as error:
        if not type(error).__module__.startswith("submitit"):
            raise
        reasons = [path.read_text("utf-8").splitlines()[-1] for path in sorted(folder.glob(f"*/{ERROR_FILE}"))]
        reason = (reasons or str(error).strip().splitlines())[0]
        raise ReconError(f"A job failed: {reason} Any others go on. See {folder / '.submitit'}") from error
    if errors:
        raise errors[0]
    if sweep and not (flags.cfg or flags.info):
        _report(command, folder)


@contextmanager
def _in_mode(mode: RunMode | None) -> Iterator[None]:
    """Hydra would compose the whole config once more, just to find that."""
    find, Hydra.get_mode = Hydra.get_mode, lambda *_, **__: mode  # type: ignore[method-assign]
    try:
        yield
    finally:
        Hydra.get_mode = find  # type: ignore[method-assign]


@contextmanager
def without_collections() -> Iterator[None]:
    """Imports make a million objects that stay. Searching them for garbage, now and at the exit, takes a second."""
    if "torch" in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def for_slurm(logs: Path) -> Path:
    """A name of that folder without a %. Slurm and submitit both take one for a pattern, and submitit has no escape."""
    logs = logs.absolute()
    if "%" not in str(logs):
        return logs
    link = next(above for above in logs.parents if "%" not in str(above)) / f".submitit-{crc32(bytes(logs)):08x}"
    try:
        logs.mkdir(parents=True, exist_ok=True)
        if not link.is_symlink():
            link.symlink_to(logs, target_is_directory=True)
    except OSError as error:
        raise ReconError(f"Slurm cannot log under {logs}. Choose a folder with no % in its path.") from error
    return link


def _names_several_runs(typed: list[str]) -> bool:
    """Whether the checkpoint is a folder of training runs. Any of them that has no weights is named."""
    text = next((w.partition("=")[2] for w in reversed(typed) if w.lstrip("+").startswith("checkpoint=")), "")
    if not (text and (runs := runs_in(text))):
        return False
    found = (path.parent for name in ("config.yaml", ERROR_FILE) for path in user_path(text).rglob(name))
    for place in sorted({p for p in found if "wandb" not in p.parts and not (p / "summary.json").exists()}):
        if str(place) not in runs:
            warnings.warn(f"{place} has no checkpoint, and is left out.", stacklevel=1)
        elif (place / ERROR_FILE).exists():
            warnings.warn(f"{place} failed, and is scored with the weights that it had reached.", stacklevel=1)
    return True


def _flags(words: list[str]) -> tuple[argparse.Namespace, list[str]]:
    if "--cfg" in words and not {"job", "hydra", "all"} & set(words):
        words = [*(word for word in words if word != "--cfg"), "--cfg=job", "--resolve"]
    parser = get_args_parser()
    parser.error = _refuse_flag  # type: ignore[method-assign]
    flags = parser.parse_intermixed_args(words)
    flags.multirun &= not (flags.cfg or flags.info)
    flags.config_path = flags.config_path and str(user_path(flags.config_path).resolve())
    if flags.config_dir is not None:
        folder = user_path(flags.config_dir)
        flags.config_dir = (
            str(folder) if folder.is_dir() else _refuse(f"--config-dir {folder} is not a folder. Check the path.")
        )
        for path in CONFIGS.rglob("*.yaml"):
            if (twin := folder / path.relative_to(CONFIGS)).exists() and not twin.samefile(path):
                warnings.warn(f"{twin} is not read, because recon has a config of that name. Rename it.", stacklevel=1)
    return flags, vars(flags).pop("overrides")


def _refuse_flag(message: str) -> NoReturn:
    flag = re.search(r"unrecognized arguments: --([\w.-]+)", message)
    remedy = f"Keys take no dashes: write {flag[1].replace('-', '_')}=VALUE." if flag else "See `recon --help`."
    _refuse(f"{message}. {remedy}")


def _refuse(message: str) -> NoReturn:
    raise ReconError(message)


def job_config(config: DictConfig) -> Config:
    """Resolved, and without what only says how the job is launched."""
    own = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    return {key: value for key, value in plain(own).items() if key not in LAUNCHING}


def _folders(command: str, base: DictConfig, sweep: bool, shows: bool) -> tuple[list[str], Path]:
    """Hydra's settings for where things go, unless the user has set them, and the sweep's folder."""
    setup_globals()
    kind = "sweep" if sweep else "run"
    if OmegaConf.to_container(base.hydra[kind])["dir"] not in HYDRAS_FOLDERS:  # type: ignore[index,call-overload]
        return [f"++hydra.job.name={command}"], Path(base.hydra[kind].dir)
    own = [
        "hydra.output_subdir=null",
        "hydra/job_logging=none",
        *["hydra/hydra_logging=none"] * (not sweep and not shows),
    ]
    if "output" in base:  # results go where that says
        folder = user_path(str(base.output or "restored")).with_suffix("") if sweep else Path()
    elif base.get("output_dir") is None:
        # The random part keeps apart runs that start in the same second.
        folder = Path("outputs", command, f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{secrets.token_hex(2)}")
        own.append(f"++output_dir={quoted(str(folder))}")
    else:
        folder = user_path(str(base.output_dir))
    return [*own, f"hydra.{kind}.dir={quoted(str(folder) if sweep else '.')}"], folder


def _guarded(job: Callable[[], float | None]) -> float | None:
    """A run of a sweep. If it fails it says why in its folder, and the sweep goes on."""
    folder = Path(HydraConfig.get().runtime.output_dir)
    for name in (ERROR_FILE, REFUSAL_FILE):
        (folder / name).unlink(missing_ok=True)
    try:
        return job()
    except Exception as error:
        name = REFUSAL_FILE if isinstance(error, OccupiedError) else ERROR_FILE  # the folder's own run is still sound
        if not (folder / name).exists():  # the first rank to fail has the cause; the others only lose their peer
            write_text(folder / name, f"{error}\n" if isinstance(error, ReconError) else traceback.format_exc())
        print(f"error: the run in {folder} failed: {error}", file=sys.stderr)
        if "SUBMITIT_EXECUTOR" in os.environ:  # after the result is stored, or the sweep would end with this job
            atexit.register(_exit_as_failed)
        return -math.inf


def _exit_as_failed() -> None:
    sys.stdout.flush()
    os._exit(1)


def _report(command: str, folder: Path) -> None:
    if command in ("train", "evaluate"):
        print(f"Compare the runs with: recon compare {shlex.quote(str(folder))}")
    if failures := sorted(path for name in (ERROR_FILE, REFUSAL_FILE) for path in folder.glob(f"*/{name}")):
        reasons = (f"{path}: {path.read_text('utf-8').splitlines()[-1]}" for path in failures)
        raise ReconError("\n".join([f"{len(failures)} of the sweep's runs failed:", *reasons]))
