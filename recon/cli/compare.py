"""`recon compare`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

from recon.errors import ReconError, unknown_name
from recon.files.paths import user_path
from recon.models.config import Config, composed, parsed_value, set_key

if TYPE_CHECKING:
    from recon.evaluation.compare import Comparison

KEYS = ("rows", "columns", "against", "metrics", "zoom", "logger")


def main(words: list[str]) -> None:
    folders = [
        word for word in words if "=" not in word or (Path(word).is_dir() and word.partition("=")[0] not in KEYS)
    ]
    keys = dict(word.lstrip("+").split("=", 1) for word in words if word not in folders)
    if len(folders) != 1:
        raise ReconError("Give one folder: recon compare DIR [KEY=VALUE]")
    for key in (key for key in keys if key not in KEYS and not key.startswith("logger.")):
        raise unknown_name("key", key, KEYS)
    keys = {key: value for key, value in keys.items() if value != "null"}
    logger, folder = _logger(keys), user_path(folders[0])
    from recon.evaluation.typesetting import markdown
    from recon.jobs.comparing import compared, write_comparison

    logging.getLogger("fontTools").setLevel(logging.WARNING)  # it lists each table of a font that a PDF embeds
    comparison = compared(folder, *map(keys.get, ("rows", "columns", "against", "metrics")))
    written = write_comparison(comparison, folder, keys.get("zoom"))
    print(markdown(comparison))
    print(f"Wrote {', '.join(path.name for path in written)} in {folder}")
    if logger:
        _log(logger, comparison, written, folder)


def _logger(keys: dict[str, str]) -> Config | None:
    settings = {key: value for key, value in keys.items() if key.startswith("logger.")}
    if (name := keys.get("logger", "csv")) != "wandb":
        if name != "csv" or settings:
            raise ReconError(
                "A comparison goes to its files, and with logger=wandb there too. Give that, or no logger."
            )
        return None
    tree = composed(None, "+logger=wandb")
    for key, value in settings.items():
        set_key(tree, key, parsed_value(key, value))
    return tree["logger"]


def _log(node: Config, comparison: "Comparison", written: list[Path], folder: Path) -> None:
    from recon.training.tracking import wandb_run

    records, name = comparison.records(), folder.resolve().name
    node = {"name": f"{name}/comparison", "group": name} | {key: v for key, v in node.items() if v is not None}
    labels = list(comparison.cells[0].row | comparison.cells[0].column)  # as text, since a column there has one type
    rows = [[str(v) if key in labels and v is not None else v for key, v in record.items()] for record in records]
    with wandb_run(node, {"output_dir": str(folder)}, "wandb_comparison_id.txt") as logger:
        logger.log_table("comparison", columns=list(records[0]), data=rows)
        for path in written:
            if path.suffix == ".png":
                logger.log_image(f"figures/{path.stem}", [str(path)])
            logger.experiment.save(str(path), base_path=str(folder), policy="now")
