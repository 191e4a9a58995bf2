"""`recon demo`: few photons, a camera's noise in colour, and a blur that is not known."""

from recon.errors import ReconError
from recon.files.paths import user_path


def main(words: list[str]) -> None:
    if len(words) > 1 or not all(word.startswith("output_dir=") for word in words):
        raise ReconError("The demo takes one key at most: recon demo [output_dir=DIR]")
    from recon.cli.demo_cases import show  # late, since it needs torch

    show(user_path(words[0].partition("=")[2] if words else "recon-demo") / "demo.png")
