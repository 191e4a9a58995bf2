"""`recon evaluate`."""

from typing import Any

from recon.cli import runs
from recon.config import Config


def main(words: list[str]) -> None:
    runs.launch("evaluate", words, run)


def run(config: Config, method_overrides: dict[str, Any]) -> float:
    from recon.cli.ranks import other_ranks
    from recon.training.evaluate import evaluate

    with other_ranks("evaluate", config, method_overrides):
        return evaluate(config, method_overrides)
