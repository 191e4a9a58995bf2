"""`recon train`."""

from recon.cli import runs
from recon.models.config import Config


def main(words: list[str]) -> None:
    runs.launch("train", words, run)


def run(config: Config) -> float:
    with runs.without_collections():
        from recon.cli.ranks import other_ranks
        from recon.training.fit import fit

    with other_ranks("train", config):
        return fit(config)
