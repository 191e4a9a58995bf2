"""`recon compare`."""

from functools import cache

from recon.errors import ReconError
from recon.files.paths import user_path
from recon.models.config import choice_for


def main(words: list[str]) -> None:
    if len(words) != 1:
        raise ReconError("Give one folder: recon compare DIR")
    from recon.evaluation.compare import compare

    folder = user_path(words[0])
    print(compare(folder, cache(choice_for)))
    print(f"Wrote comparison.md, .csv, .tex and .png in {folder}")
