"""An evaluation run, from its config to its folder."""

from pathlib import Path
from typing import Any

import yaml

from recon.checkpoint import load_method
from recon.config import Config
from recon.errors import ReconError
from recon.evaluation.report import report_html
from recon.evaluation.tables import csv_text, score_rows, summary
from recon.files.atomic import write_json, write_text
from recon.training.assembly import build_data, build_simulator, build_trainer, record_run
from recon.training.modules import ReconstructionModule
from recon.training.tracking import tracking

DEFAULT_METHOD = "deq_md"


def evaluate(config: Config, method_overrides: dict[str, Any]) -> float:
    """Score a method on simulated measurements, and return its mean PSNR."""
    folder = Path(config["output_dir"])
    if (folder / "checkpoints" / "last.ckpt").exists():
        raise ReconError(f"{folder} holds a training run, whose log this would replace. Choose another output_dir.")
    data = build_data(config)
    name = config.get("method", {}).get("name", DEFAULT_METHOD if config["checkpoint"] is None else None)
    model, method = load_method(name, config["checkpoint"], method_overrides, trust=config["trust"])
    config = config | {"method": method}
    module = ReconstructionModule(model, build_simulator(config), pictures=config["pictures"], lpips=config["lpips"])
    trainer = build_trainer(config, [], logger=False, enable_checkpointing=False)
    trainer.test(module, data, verbose=False)
    if not module.scores:
        raise ReconError(f"No image could be read. {next(iter(module.unreadable.values()))}")
    totals = {"method": method["name"], **summary(module.scores), "unreadable": module.unreadable}
    if trainer.is_global_zero:
        record_run(config)
        write_text(folder / "metrics.csv", csv_text(score_rows(module.scores)))
        write_json(folder / "summary.json", totals)
        config_text = yaml.safe_dump(config, sort_keys=False, allow_unicode=True)
        write_text(folder / "report.html", report_html(method["name"], module.scores, totals, config_text))
        with tracking(trainer, config):
            for logger in trainer.loggers:
                logger.log_metrics({f"test/{key}": totals[key] for key in module.scores[0].figures})
        _print(totals, [item.name for item in module.scores if not item.status.ok], folder)
    if module.unreadable:
        raise ReconError("\n".join([f"{len(module.unreadable)} files were left out:", *module.unreadable.values()]))
    return totals["psnr"]


def _print(totals: dict[str, Any], unconverged: list[str], folder: Path) -> None:
    print(
        f"{totals['method']}: PSNR {totals['psnr']:.2f} dB (input {totals['input_psnr']:.2f}), "
        f"SSIM {totals['ssim']:.3f}, {totals['steps']:.0f} steps and {totals['seconds']:.2f} s an image, "
        f"over {totals['images']} images."
    )
    if "accuracy" in totals:
        print(f"Overall accuracy of the labels: {totals['accuracy']:.2%}")
    if unconverged:
        print(f"Not converged: {', '.join(unconverged)}. Raise the solver's max_steps, or loosen its tolerance.")
    print(f"Report: {folder / 'report.html'}")
