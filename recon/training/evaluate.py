"""An evaluation run, from its config to its folder."""

import json
import math
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
import yaml
from lightning import Trainer
from lightning.pytorch.utilities import rank_zero_only

from recon.data.datasets import Images
from recon.data.items import collate
from recon.data.measured import Measured
from recon.data.sources import PairedSource, Source
from recon.errors import OccupiedError, ReconError, require_flag
from recon.evaluation.diagnosis import diagnose
from recon.evaluation.intervals import conformal_factor
from recon.evaluation.report import reliability_figure, report_html
from recon.evaluation.runs import CURVES_FILE, TRAINING_FILE, read_table
from recon.evaluation.tables import csv_text, score_rows, summary, write_figure
from recon.files.atomic import write_json, write_text
from recon.files.paths import user_path
from recon.measurement.units import suits
from recon.methods import Method, WithUncertainty
from recon.methods.direct import Unrestored
from recon.methods.iterative import Repeated
from recon.models.checkpoint import read_checkpoint, read_content, write_checkpoint
from recon.models.config import Config, choice_for, composed
from recon.models.loading import lends_network, load_method, origin_of
from recon.models.restorers import restorer_for
from recon.models.saving import save
from recon.models.weights import learned_names, load_physics
from recon.networks.memory import explained_memory
from recon.restoration.as_method import AsRestored
from recon.training.assembly import (
    build_data,
    build_metrics,
    build_simulator,
    build_source,
    build_trainer,
    owning_run,
    record_run,
)
from recon.training.baselines import baseline_configs, baseline_methods
from recon.training.datamodule import ImageData
from recon.training.modules import ReconstructionModule
from recon.training.progress import KeepScores, digest_of
from recon.training.tracking import tracking

DIAGNOSED = 64  # pixels a side


def evaluate(config: Config, physics_of: str | None = None) -> float:
    """Score a method, and return its mean PSNR; without a truth, NaN.

    `physics_of` is a checkpoint whose learned physics is used, in place of that of the config's own.
    """
    folder = Path(config["output_dir"])
    module, data = _assembled(config, physics_of)
    for line in filter(None, [_problem(config, data.source), data.source.describe()]):
        rank_zero_only(print)(line, flush=True)
    kept = KeepScores(folder, config, (module if module.learned_physics else module.model).state_dict())
    data.tested = {item.name for item in kept.earlier}
    module.pictures -= sum(bool(item.pictures) for item in kept.earlier)
    if kept.earlier:
        rank_zero_only(print)(f"Resuming after {len(data.tested)} images.", flush=True)
    trainer = build_trainer(config, [kept], logger=False, enable_checkpointing=False)
    with owning_run(trainer, folder):
        if any(folder.glob("checkpoints/*.ckpt")):
            raise ReconError(f"{folder} holds a training run, whose log this would replace. Choose another output_dir.")
        return _score(config, trainer, module, data, kept)


def evaluate_baselines(config: Config) -> None:
    """After `evaluate`. One that another run has scored on the same measurements, or is scoring, is left."""
    checkpoint = config["checkpoint"] and read_checkpoint(config["checkpoint"], trust=config["trust"])
    has_learned = bool(checkpoint and checkpoint.physics_weights)
    for baseline in baseline_configs(config, has_learned):
        if _inputs(Path(baseline["output_dir"])) != _inputs(Path(config["output_dir"])):
            with suppress(OccupiedError):
                evaluate(baseline, config["checkpoint"] if has_learned else None)


def _inputs(folder: Path) -> object:
    """What tells its measurements from others."""
    rows = read_table(folder / "metrics.csv") if (folder / "summary.json").exists() else []
    return [(row["image"], row.get("input_psnr", str(folder))) for row in rows]


def check(config: Config) -> None:
    """Raise now what a run would raise before its first solve. It needs no GPU, and writes nothing."""
    _assembled(config)[1].source.names("test")


def _assembled(config: Config, physics_of: str | None = None) -> tuple[ReconstructionModule, ImageData]:
    source, method = build_source(config), config["method"]
    config = config | {"uncertainty": True} if config.get("calibrate") else config
    model: Method
    if config.get("as_restore") or method["name"] == "auto":
        model = _as_restored(config, source)
    elif method == {"name": "none"}:
        model = Unrestored()
    else:
        model = load_method(method, config["checkpoint"], trust=config["trust"])
        scale = (origin := origin_of(model)) and origin.trained_scale
        if isinstance(source, Measured) and source.scale == "auto" and suits(scale, source.white):
            source = replace(source, scale=scale or "auto")
    if require_flag("diagnose", config.get("diagnose", False)) and not isinstance(model, Repeated):
        raise ReconError(f"method={method['name']} has no fixed point to diagnose. Leave diagnose out.")
    if _wants_uncertainty(config, source) and not isinstance(model, AsRestored):
        model = WithUncertainty(model, config.get("uncertainty_steps", 2000))
    for baseline in (baseline for baseline in baseline_methods(config) if "_target_" in baseline):
        load_method(baseline)  # now, and not after the work
    data, simulator = build_data(config, source), build_simulator(config, source)
    checkpoint = read_checkpoint(path, trust=config["trust"]) if (path := physics_of or config["checkpoint"]) else None
    names = learned_names(config["physics"], checkpoint)
    module = ReconstructionModule(model, simulator, pictures=config["pictures"], lpips=config["lpips"], learn=names)
    module.use(source)
    load_physics(module.learned_physics, config["physics"], checkpoint)
    module.metrics = build_metrics(config)
    if require_flag("save_images", config.get("save_images", False)):
        module.image_folder = Path(config["output_dir"])
    return module, data


def _wants_uncertainty(config: Config, source: Source) -> bool:
    if not require_flag("uncertainty", config.get("uncertainty", False)):
        return False
    if isinstance(source, PairedSource) and not source.has_truth_for("test"):
        raise ReconError("Intervals are scored against a truth. Give data.truth.")
    if target := config.get("calibrate"):
        if "_target_" not in config["method"]:
            raise ReconError(f"method={config['method']['name']} has no checkpoint to keep a factor. Name a method.")
        if user_path(target).exists():
            raise ReconError(f"{target} exists, and calibrate writes a new checkpoint. Give it another name.")
    return True


def _write_calibrated(config: Config, module: ReconstructionModule) -> None:
    """A run's checkpoint is copied whole, with the physics and the scale that it was trained on."""
    model = load_method(config["method"], config["checkpoint"], trust=config["trust"])
    factor = (model.deviation_factor or 1.0) * conformal_factor([item.ratios for item in module.scores])
    stored = config["checkpoint"] and read_checkpoint(config["checkpoint"], trust=config["trust"])
    if stored and not lends_network(stored, config["method"]):
        content = read_content(stored.path, trust=config["trust"])
        content["config"]["method"] = config["method"]
        write_checkpoint(content | {"deviation_factor": factor}, user_path(config["calibrate"]))
    else:
        model.deviation_factor = factor
        save(model, config["calibrate"])
    print(f"Calibrated: {config['calibrate']} keeps a factor of {factor:.3g} on the deviations.")


def _problem(config: Config, source: Source) -> str:
    def settings(group: str) -> str:
        node = config[group]
        name = choice_for(group, node.get("_target_")) or str(node.get("_target_", "auto")).rpartition(".")[2]
        plain = (
            f"{key}={v}" for key, v in node.items() if key[0] != "_" and v and v != "auto" and not isinstance(v, dict)
        )
        return f"{group}={name}" + (f" ({', '.join(keys)})" if (keys := list(plain)) else "")

    model = config["method"]["name"] + (f" from {config['checkpoint']}" if config["checkpoint"] else "")
    data = config["data"].get("root") or type(source).__name__
    return f"Scoring {model} at {settings('physics')}, {settings('noise')}, on {data}."


def _record_training(config: Config, folder: Path) -> None:
    """So that a comparison can name the model by what differed in its training."""
    if config["checkpoint"]:
        checkpoint = read_checkpoint(config["checkpoint"], trust=config["trust"])
        about = {"weights": digest_of(checkpoint.weights | checkpoint.physics_weights), "config": checkpoint.config}
        write_text(
            folder / TRAINING_FILE,
            yaml.safe_dump(json.loads(json.dumps(about, default=str)), sort_keys=False, allow_unicode=True),
        )


def _score(config: Config, trainer: Trainer, module: ReconstructionModule, data: ImageData, kept: KeepScores) -> float:
    folder, method = Path(config["output_dir"]), config["method"]
    if set(data.source.names("test")[: data.test_count]) - data.tested:
        with explained_memory("data.batch_size or data.test_size"):
            trainer.test(module, data, verbose=False)
    module.scores = sorted([*module.scores, *kept.earlier], key=lambda item: item.name)
    if trainer.is_global_zero and not module.scores:
        kept.finish()
    if not module.scores:
        raise ReconError(f"No image could be read. {next(iter(module.unreadable.values()))}")
    totals = {"method": method["name"], **summary(module.scores), "unreadable": module.unreadable}
    totals |= {"higher_is_better": {m.name: m.higher_is_better for m in module.metrics}} if module.metrics else {}
    if trainer.is_global_zero:
        record_run(config)
        _record_training(config, folder)
        points = [
            dict(zip(("image", "step", "seconds", "psnr"), (s.name, *p), strict=True))
            for s in module.scores
            for p in s.curve
        ]
        write_text(folder / CURVES_FILE, csv_text(points))
        write_text(folder / "metrics.csv", csv_text(score_rows(module.scores)))
        write_json(folder / "summary.json", totals)
        config_text = yaml.safe_dump(config, sort_keys=False, allow_unicode=True)
        write_text(folder / "report.html", report_html(method["name"], module.scores, totals, config_text))
        if "constant_width" in totals:
            write_figure(reliability_figure(module.scores), folder / "reliability.png")
        kept.finish()
        with tracking(trainer, config):
            for logger in trainer.loggers:
                logger.log_metrics({f"test/{key}": totals[key] for key in module.scores[0].figures})
                logger.save()
        _print(totals, [item.name for item in module.scores if not item.status.ok], folder)
        if config.get("diagnose"):
            _diagnose(module, data, folder, trainer.strategy.root_device)
        if config.get("calibrate"):
            _write_calibrated(config, module)
    if module.unreadable:
        raise ReconError("\n".join([f"{len(module.unreadable)} files were left out:", *module.unreadable.values()]))
    return totals.get("psnr", math.nan)


def _diagnose(module: ReconstructionModule, data: ImageData, folder: Path, device: torch.device) -> None:
    """On a crop, since it takes as long as some fifty solves."""
    item = Images(data.source, "test", min(data.test_size or DIAGNOSED, DIAGNOSED), data.seed, 1)[0]
    (group,) = module.to(device).eval().transfer_batch_to_device(collate([item]), device, 0).groups
    with torch.no_grad():
        y, physics, truth = module.measure(group)
    print(f"Diagnosis on {item.name}, {' × '.join(map(str, y.shape[2:]))} values:", flush=True)
    model = module.model.method if isinstance(module.model, WithUncertainty) else module.model
    diagnosis = diagnose(model, y, physics, truth if truth.numel() else None, figure=folder / "diagnosis.png")
    write_json(folder / "diagnosis.json", asdict(diagnosis))
    print(f"Curves: {folder / 'diagnosis.png'}")


def _as_restored(config: Config, source: Source) -> AsRestored:
    """Simulated measurements come with no word of their noise, as a user's file does."""
    problem = {
        "physics": {"_target_": "recon.physics.Identity"},
        "noise": config["noise"] if isinstance(source, Measured) else {},
    }
    restorer = restorer_for(composed("restore") | config | problem)
    if not isinstance(source, Measured):
        return AsRestored(restorer)
    source.keeps_offset = True
    return AsRestored(restorer, source.white, np.result_type(*(y.dtype for y in source.records.columns["y"].values())))


def _print(totals: dict[str, Any], unconverged: list[str], folder: Path) -> None:
    quality = (
        f"PSNR {totals['psnr']:.2f} dB (input {totals['input_psnr']:.2f}), SSIM {totals['ssim']:.3f}"
        if "psnr" in totals
        else f"no truth to score against; y − Ax is {totals['misfit']:.2f} times the noise"
    )
    print(
        f"{totals['method']}: {quality}, {totals['steps']:.0f} steps and {totals['seconds']:.2f} s an image, "
        f"over {totals['images']} images."
    )
    if added := totals.get("higher_is_better"):
        print(", ".join(f"{name} {totals[name]:.4g}" for name in added))
    if "constant_width" in totals:
        print(
            f"{totals['coverage']:.1%} of the pixels lie within 1.645 deviations, where 90% should. The mean width is "
            f"{totals['width']:.3g} (the best constant one: {totals['constant_width']:.3g}), and the rank correlation "
            f"with the error {totals['rank_correlation']:.2f}."
        )
    if "accuracy" in totals:
        print(f"Overall accuracy of the labels: {totals['accuracy']:.2%}")
    if unconverged:
        print(f"Not converged: {', '.join(unconverged)}. Raise the solver's max_steps, or loosen its tolerance.")
    print(f"Report: {folder / 'report.html'}")
