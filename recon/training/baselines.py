"""Other methods, scored on the very measurements of an evaluation."""

import hashlib
import json
from collections.abc import Iterator
from pathlib import Path

from recon.errors import ReconError
from recon.models.config import Config, read_choice

PROBLEM = ("physics", "noise", "data", "seed", "metrics", "lpips", "save_images")


def baseline_methods(config: Config) -> list[Config]:
    entries = config.get("baselines") or []
    methods = []
    for entry in entries if isinstance(entries, list) else [entries]:
        node = {"_target_": entry} if isinstance(entry, str) and "." in entry else entry
        if isinstance(node, dict) and isinstance(node.get("_target_"), str):
            methods.append({"name": node["_target_"].rpartition(".")[2]} | node)
        elif isinstance(node, str):
            methods.append(read_choice("method", node))
        else:
            raise ReconError(
                f"baselines takes methods' names, classes, or {{_target_:CLASS,KEY:VALUE}}, not {entry!r}."
            )
    return methods


def baseline_configs(config: Config, has_learned_physics: bool) -> Iterator[Config]:
    """The runs of a sweep that share a problem share each baseline's folder."""
    own = Path(config["output_dir"])
    problem = [config.get(key) for key in (*PROBLEM, *["checkpoint"] * has_learned_physics)]
    problem += [config["uncertainty_steps"]] if config.get("uncertainty") else []
    alone = {key: value for key, value in config["trainer"].items() if key != "strategy"} | {
        "devices": 1,
        "num_nodes": 1,
    }
    for method in baseline_methods(config):
        mark = hashlib.sha256(json.dumps([method, problem], sort_keys=True).encode()).hexdigest()[:8]
        folder = (own.parent if "sweep" in config else own) / "baselines" / f"{Path(str(method['name'])).name}-{mark}"
        changed: Config = {
            "method": method,
            "checkpoint": None,
            "baselines": [],
            "diagnose": False,
            "calibrate": None,
            "as_restore": False,
        }
        yield config | changed | {"trainer": alone, "output_dir": str(folder)}
