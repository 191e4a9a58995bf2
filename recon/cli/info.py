"""`recon info`: what recon sees in a file."""

from recon.cli.overrides import translate
from recon.cli.restore import defaults, spelled_out, with_flags_as_keys
from recon.cli.runs import job_config
from recon.errors import ReconError, require_count, unknown_name
from recon.models.config import Composer

KEYS = ("input", "axes", "max_pixels")


def main(words: list[str]) -> None:
    keyed, compose = spelled_out(with_flags_as_keys(words)), Composer("restore")
    keys = [word.partition("=")[0] for word in keyed]
    if "input" not in keys or "output" in keys:
        raise ReconError("It takes one file. Use: recon info FILE")
    for key in (key for key in keys if key not in KEYS):
        raise unknown_name("key", key, KEYS)
    config = job_config(compose(translate(keyed, compose, defaults, sweep=False)[0]))
    from recon.jobs.summary import summary
    from recon.models.restorers import restorer_for

    lines = summary(config["input"], restorer_for(config), require_count("max_pixels", config["max_pixels"]))
    print(config["input"], *(f"{heading:10}{line}" for heading, line in lines), sep="\n  ")
