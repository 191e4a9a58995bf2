"""Hydra takes a sweeper only from this namespace. Every Hydra program imports it, so it loads nothing of ours."""

from typing import Any

from hydra.plugins.sweeper import Sweeper


class OptunaSweeper(Sweeper):
    """Runs `recon.cli.searching.Search`, whose arguments it takes, on the config's launcher."""

    def __init__(self, **settings: Any) -> None:
        self.settings = settings

    def setup(self, **job: Any) -> None:
        from hydra.core.plugins import Plugins

        self.config, self.hydra_context = job["config"], job["hydra_context"]
        self.launcher = Plugins.instance().instantiate_launcher(**job)

    def sweep(self, arguments: list[str]) -> None:
        from recon.cli.searching import Search

        Search(**self.settings).run(self, arguments)
