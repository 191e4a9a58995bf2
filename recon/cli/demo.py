"""`recon demo`: few photons, a camera's noise in colour, and a blur that is not known."""

from pathlib import Path

from recon.errors import ReconError


def main(words: list[str]) -> None:
    if len(words) > 1 or not all(word.startswith("output_dir=") for word in words):
        raise ReconError("The demo takes one key at most: recon demo [output_dir=DIR]")
    from recon.cli.demo_cases import show  # late, since it needs torch

    show(Path(words[0].partition("=")[2] if words else "recon-demo").expanduser() / "demo.png")
