"""`recon evaluate`."""

from typing import Any

from recon.cli import runs
from recon.config import Config


def main(words: list[str]) -> None:
    runs.launch("evaluate", words, run)


def run(config: Config, method_overrides: dict[str, Any]) -> float:
    from recon.training.evaluate import evaluate

    return evaluate(config, method_overrides)
