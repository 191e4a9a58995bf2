"""`recon restore`: its arguments, and what it prints."""

import os
import re
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig

from recon.cli import runs
from recon.cli.stored import checkpoint_choices
from recon.errors import ReconError
from recon.files import paths
from recon.files.formats import named_format
from recon.files.paths import at_last_colon, user_path
from recon.files.request import listed
from recon.models.config import Config, composed
from recon.notes import Kind
from recon.restoration.catalogue import SAFE

if TYPE_CHECKING:
    from recon.jobs.outputs import Job
    from recon.jobs.runner import Runner
    from recon.jobs.streaming import Order
    from recon.regions import Region

# `~key` deletes a key, but `~name/a.png` is a path.
_KEYED = r"\+{0,2}\w[\w./@-]*=|~\w[\w./@]*=|~(method/\w+|hydra/\w+|\w[\w.@]*)$"


def main(words: list[str]) -> None:
    cluster = [
        word for word in words if re.match(r"\+{0,2}(cluster[=.]|hydra\.launcher\.)", word) and not _is_path(word)
    ]
    rest = with_flags_as_keys([word for word in words if word not in cluster])
    runs.launch("restore", rest, partial(run, cluster=cluster), defaults, spelled_out)


def with_flags_as_keys(words: list[str]) -> list[str]:
    """`--input a.png` as `input=a.png`, and so for the output and the PSF."""
    rest, keyed = iter(words), []
    for word in rest:
        flag = re.fullmatch(r"--(input|output|psf)(?:=(.*))?", word, re.DOTALL)
        keyed.append(f"{flag[1]}={flag[2] or next(rest, '')}" if flag else word)
    return keyed


def spelled_out(words: list[str]) -> list[str]:
    """The files that were given by position, and `psf=`, as keys."""
    keyed = [word for word in words if re.match(_KEYED, word) and not _is_path(word)]
    keys, files = {word.lstrip("+").partition("=")[0] for word in keyed}, [w for w in words if w not in keyed]
    places = [key for key in ("input", "output") if key not in keys]
    if len(files) > len(places):
        raise ReconError(
            f"'{files[len(places)]}' is not of the form key=value. Put quotes around a value with spaces, "
            "and give a folder to restore many files."
        )
    if {"psf", "physics.kernel"} <= keys:
        raise ReconError("psf is short for physics.kernel. Give one of them.")
    blur = ["physics=blur"] * ("psf" in keys and "physics" not in keys)
    named = (f"{key}={file}" for key, file in zip(places, files, strict=False))
    return [*named, *blur, *(re.sub(r"^psf=", "physics.kernel=", word) for word in keyed)]


def _is_path(word: str) -> bool:
    """Whether it names something that exists, or else a new image, as `sigma=2.tif` does, and is like no key."""
    if os.path.lexists(word) or os.path.isfile(at_last_colon(Path(word))[0]):  # noqa: PTH113  (it takes any length)
        return True
    key, _, value = word.partition("=")
    if word.startswith("+") or not named_format(Path(word)) or os.path.lexists(value):
        return False
    if "/" in key and not key.startswith(("method/", "hydra/")):  # only those groups have groups in them
        return True
    known = [*composed("restore"), "psf", "fallback", "hydra", "cluster"]
    return not get_close_matches(re.split("[./@]", key.lstrip("~"))[0], known, cutoff=0.65)


def defaults(config: DictConfig, typed: set[str]) -> list[str]:
    wants_safe = config.method.get("name") == "auto" and "weight" in config.method
    return checkpoint_choices(config, typed, SAFE if wants_safe else None)


def method_overrides(overrides: list[str]) -> dict[str, Any]:
    """The method's keys among Hydra's overrides."""
    parsed = OverridesParser.create().parse_overrides(overrides)
    typed = {word.key_or_group: word.value() for word in parsed if word.value() != "_checkpoint"}
    return {key[len("method.") :]: value for key, value in typed.items() if key.startswith(("method.", "method/"))}


def run(config: Config, cluster: Sequence[str] = ()) -> None:
    if not config["input"]:
        raise ReconError("input is missing. Use: recon restore FILE [RESULT] [key=value ...]")
    with runs.without_collections():
        from recon.jobs.outputs import default_output, jobs_for
        from recon.jobs.runner import runner_for

    output = user_path(config["output"]) if config["output"] else default_output(config["input"])
    is_folder = paths.is_folder(user_path(config["input"]))
    if "sweep" in config:  # each run has a folder of its rest
        output = Path(config["output_dir"], "" if is_folder or not output.suffix else output.name)
    jobs, others = jobs_for(config["input"], output)
    is_folder = is_folder and [job.result for job in jobs] != [output]
    if others:
        names = listed([path.relative_to(user_path(config["input"])) for path in others])
        print(f"{len(others)} {'files are' if others[1:] else 'file is'} of no format that is read, and left: {names}.")
    typed = method_overrides(list(HydraConfig.get().overrides.task))
    runner, skips = runner_for(config, typed, [job.source for job in jobs]), config.get("skip_existing", False)
    if cluster and not (runner.dry_run or is_folder or runner.is_finished(jobs[0])) and runner.stream(jobs[0]):
        _restore_pieces_on_cluster(list(cluster), config, typed, jobs[0], runner)
    elif cluster and not runner.dry_run:
        _restore_on_cluster(list(cluster), config, typed, jobs, runner, output if is_folder else output.parent)
    elif is_folder:
        _restore_folder(jobs, runner, skips, output)
    elif skips and runner.is_finished(jobs[0]):
        print(f"{jobs[0].result} is finished already.")
    else:
        _announce(runner.run(jobs[0]), runner.dry_run)


def _restore_on_cluster(
    words: list[str], config: Config, typed: Config, jobs: list["Job"], runner: "Runner", output: Path
) -> None:
    from recon.cli.sharing import Sharing

    missing, sources = [job for job in jobs if not runner.is_finished(job)], [job.source for job in jobs]
    work = partial(_restore_share, config, typed, sources, output)
    failures = Sharing.of(words, output / ".submitit").run(work, missing, "files") if missing else []
    left = sum(not runner.is_finished(job) for job in missing)
    print(
        f"{output}: of {len(jobs)} files, {len(missing) - left} restored, {len(jobs) - len(missing)} finished before."
    )
    if left or failures:
        raise ReconError("\n".join([f"{left} files were not restored. The same command does only those.", *failures]))


def _restore_pieces_on_cluster(words: list[str], config: Config, typed: Config, job: "Job", runner: "Runner") -> None:
    from recon.cli.sharing import Sharing

    sharing = Sharing.of(words, job.result.parent / ".submitit")

    def cluster(order: "Order", pieces: list["Region"], meanwhile: Callable[[], None]) -> list[str]:
        return sharing.run(partial(_restore_pieces, config, typed, job, order), pieces, "pieces", meanwhile)

    _announce(runner.run(job, cluster), False)


def _restore_pieces(config: Config, typed: Config, job: "Job", order: "Order", pieces: list["Region"]) -> None:
    from recon.jobs.runner import runner_for

    stream = runner_for(config, typed, [job.source]).stream(job)
    assert stream is not None
    stream.restore_share(order, pieces)


def _restore_share(config: Config, typed: Config, sources: list[str], output: Path, jobs: list["Job"]) -> None:
    from recon.jobs.runner import runner_for

    _restore_folder(jobs, runner_for(config, typed, sources), True, output)


def _restore_folder(jobs: list["Job"], runner: "Runner", skips: bool, output: Path) -> None:
    from recon.restoration.progress import progress

    failures, tally, is_brief = [], Counter[str](), sys.stderr.isatty() and sys.stdout.isatty() and not runner.dry_run
    with progress(len(jobs), "file") as advance:
        for number, job in enumerate(jobs, 1):
            try:
                if skips and runner.is_finished(job):
                    tally["were finished already"] += 1
                else:
                    record = runner.run(job)
                    _announce(record, runner.dry_run, f"[{number}/{len(jobs)}] ", is_brief)
                    tally["planned" if runner.dry_run else "restored"] += 1
                    tally["with notes in their records"] += bool(record["notes"])
                    tally["with doubts"] += bool(record["doubts"])
            except ReconError as error:
                failures.append(f"  {error}")
            except Exception as error:  # a fault of ours, which must not cost the other files
                failures.append(f"  {job.source} failed: {error!r:.200}. Restore it alone for the full report.")
            advance()
    if +tally:
        print(f"{output}: of {len(jobs)} files, {', '.join(f'{count} {what}' for what, count in (+tally).items())}.")
    if failures:
        hint = ["skip_existing=true passes over those that are finished."] * any(" exists." in f for f in failures)
        raise ReconError("\n".join([f"{len(failures)} of {len(jobs)} files were not restored:", *failures, *hint]))


def _announce(record: dict[str, Any], dry_run: bool, place: str = "", only_warnings: bool = False) -> None:
    from tqdm import tqdm

    stops = [note for note in record["notes"] if note.kind is Kind.FAILURE]
    if not only_warnings:
        outcome = "dry run: nothing was written" if dry_run else f"{record['seconds']:.1f} s"
        lines = [f"{place}{record['input']} -> {record['output']} ({outcome})", *_choices(record)]
        print(*lines, *(f"note: {note}" for note in record["notes"] if note not in stops), sep="\n  ", flush=True)
    for warning in (*stops, *record["doubts"]):
        tqdm.write(f"warning: {record['input']}: {warning}", file=sys.stderr)


def _choices(record: dict[str, Any]) -> list[str]:
    lines = [f"{record['layout']}; {_settings(record['physics'])}"] if "layout" in record else []
    channels = record.get("channels", [record] if "noise" in record else [])
    for number, channel in enumerate(channels):
        shown = {key: channel[key] for key in ("method", "scale", "origin", "weight", "steps") if channel.get(key)}
        shown |= {"tiles": channel["tiles"]} if channel["tiles"] > 1 else {}
        which = f"{'channel' if 'layout' in record else 'slice'} {number}: " * (len(channels) > 1)
        lines.append(f"{which}{_settings(shown)}; noise {_settings(channel['noise'])}")
    for name, entry in record["maps"].items():
        lines.append(f"{name}: {entry['file']}" + f", in units of {entry['unit']:.4g}" * (entry["unit"] != 1))
    return lines


def _settings(values: dict[str, Any]) -> str:
    words = [f"{value:.4g}" if isinstance(value, float) else str(value) for value in values.values()]
    return ", ".join(
        word if key in ("name", "model") else f"{key} {word}" for key, word in zip(values, words, strict=True)
    )
