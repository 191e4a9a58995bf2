"""Builds the manual into build/site, strictly. The pages keep their places in the repository, so their links hold."""

import importlib
import pkgutil
import shutil
import subprocess
import sys
from pathlib import Path

import recon

ROOT = Path(__file__).parents[1]
PAGES = ROOT / "build/pages"
SCRIPTS = ("examples/*.py", "gallery/*.py", "gallery/*.ipynb", "tutorials/*.py")
COPIED = ("*.md", "LICENSE", "CITATION.cff", "docs/**/*.*", "checkpoints/*.md", "configs/**/*.yaml", *SCRIPTS)


def public_packages() -> list[str]:
    packages = (f"recon.{found.name}" for found in pkgutil.iter_modules(recon.__path__) if found.ispkg)
    return [name for name in packages if hasattr(importlib.import_module(name), "__all__")]


if __name__ == "__main__":
    shutil.rmtree(PAGES, ignore_errors=True)
    for source in (path for pattern in COPIED for path in ROOT.glob(pattern)):
        (target := PAGES / source.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(source, target)
    (PAGES / "api").mkdir()
    first = (
        "api.restore",
        "api.Restored",
        "notes.Note",
        "models.loading.load",
        "models.saving.save",
        "models.exporting.export",
        "evaluation.diagnosis.diagnose",
        "evaluation.diagnosis_report.Diagnosis",
        "jobs.comparing.compare",
        "errors.ReconError",
        "errors.ConvergenceWarning",
    )
    options = "\n    options: {show_root_heading: true, show_root_full_path: false}\n"
    (PAGES / "api/recon.md").write_text("# recon\n\n" + "\n".join(f"::: recon.{name}{options}" for name in first))
    for name in public_packages():
        (PAGES / "api" / f"{name.removeprefix('recon.')}.md").write_text(f"# {name}\n\n::: {name}\n")
    sys.exit(subprocess.call([sys.executable, "-m", "mkdocs", "build", "--strict"], cwd=ROOT))
