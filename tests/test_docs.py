"""The manual's snippets run, its commands parse, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

from recon.cli.overrides import translate
from recon.config import choices

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("checkpoints/*.md"))]
EACH_PAGE = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@EACH_PAGE
def test_snippets_commands_and_links(page):
    for snippet in blocks(page, "python"):
        exec(snippet, {"__name__": "__main__"})
    for line in "".join(blocks(page, "sh") + blocks(page, "console")).replace("\\\n", " ").splitlines():
        program, *words = shlex.split(line.replace("python train.py", "recon train"), comments=True)
        if program == "recon" and words[0] != "compare":
            assert translate(words[0], [word for word in words[1:] if word != "-m"], sweep=words[0] != "restore")
    for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize(
    "group", ["method", "physics", "noise", "data", "step", "prior", "network", "solver", "backward"]
)
def test_every_choice_is_documented(group):
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    assert [name for name in choices(group) if not re.search(rf"[`=]{name}`", manual)] == []
