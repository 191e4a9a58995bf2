"""`recon train`."""

from typing import Any

from recon.cli import runs
from recon.config import Config, overridden
from recon.errors import ReconError


def main(words: list[str]) -> None:
    runs.launch("train", words, run)


def run(config: Config, method_overrides: dict[str, Any]) -> float:
    from recon.cli.ranks import other_ranks
    from recon.training.fit import fit

    if "_target_" not in config["method"]:
        raise ReconError(f"method={config['method']['name']} cannot be trained. Choose an experiment.")
    method = overridden(config["method"], method_overrides)
    with other_ranks("train", config, method_overrides):
        return fit(config | {"method": method})
