"""`recon train`."""

from recon.cli import runs
from recon.models.config import Config


def main(words: list[str]) -> None:
    runs.launch("train", words, run, check=check)


def run(config: Config) -> float:
    with runs.without_collections():
        from recon.cli.ranks import other_ranks
        from recon.training.fit import fit

    with other_ranks("train", config):
        return fit(config)


def check(config: Config) -> None:
    with runs.without_collections():
        from recon.training.fit import check

    check(config)
