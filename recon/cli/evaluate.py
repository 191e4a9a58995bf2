"""`recon evaluate`."""

from omegaconf import DictConfig

from recon.cli import runs
from recon.cli.stored import checkpoint_choices
from recon.models.config import Config

DEFAULT_METHOD = "deq_md"


def main(words: list[str]) -> None:
    runs.launch("evaluate", words, run, defaults, check=check)


def defaults(config: DictConfig, typed: set[str]) -> list[str]:
    name = config.get("method", {}).get("name")
    as_restore = ["as_restore=true"] * (name == "auto" and config.get("checkpoint") is not None)
    return checkpoint_choices(config, typed, DEFAULT_METHOD if name is None else None) + as_restore


def run(config: Config) -> float:
    with runs.without_collections():
        from lightning.pytorch.utilities import rank_zero_only

        from recon.cli.ranks import other_ranks
        from recon.training.evaluate import evaluate, evaluate_baselines

    with other_ranks("evaluate", config):
        value = evaluate(config)
    if config.get("baselines"):
        rank_zero_only(evaluate_baselines)(config)
    return value


def check(config: Config) -> None:
    with runs.without_collections():
        from recon.training.evaluate import check

    check(config)
