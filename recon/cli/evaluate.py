"""`recon evaluate`."""

from pathlib import Path
from typing import Any

from recon.cli import runs
from recon.config import Config, choice_for
from recon.errors import ReconError


def main(words: list[str]) -> None:
    runs.launch("evaluate", [*_problem_of_checkpoint(words), *words], run)


def _problem_of_checkpoint(words: list[str]) -> list[str]:
    """Unless told otherwise, a checkpoint meets the kind of physics and noise that it was trained on."""
    given = {key.lstrip("+"): value for key, _, value in (word.partition("=") for word in words)}
    if given.get("checkpoint", "null") == "null" or "method" in given:
        return []
    from recon.checkpoint import read_checkpoint

    source = given["checkpoint"]
    try:
        stored = read_checkpoint(source if Path(source).exists() else source.split(",")[0]).config
    except ReconError:
        return []  # the run itself reports it, or opens it with trust
    names = {
        group: choice_for(group, stored[group].get("_target_"))
        for group in ("physics", "noise")
        if isinstance(stored.get(group), dict) and group not in given
    }
    return [f"{group}={name}" for group, name in names.items() if name]


def run(config: Config, method_overrides: dict[str, Any]) -> float:
    from recon.cli.ranks import other_ranks
    from recon.training.evaluate import evaluate

    with other_ranks("evaluate", config, method_overrides):
        return evaluate(config, method_overrides)
