"""The scores of an unfinished evaluation, so that a requeued one goes on where it was."""

import hashlib
import io
import json
import shutil
import uuid
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer

from recon.evaluation.scores import Score
from recon.files.atomic import atomic
from recon.models.config import Config
from recon.solvers import History, Status

INCIDENTAL = ("output_dir", "sweep", "logger", "trainer")


class KeepScores(Callback):
    """Writes each batch's scores under `folder`. Those of the same config and the same weights are not made again."""

    def __init__(self, folder: Path, config: Config, weights: dict[str, torch.Tensor]) -> None:
        self.root, self.count = folder / ".unfinished", 0
        self.folder = self.root / digest_of(
            weights, json.dumps({k: v for k, v in config.items() if k not in INCIDENTAL})
        )
        self.earlier = [
            _score(**item) for path in self.folder.glob("*.pt") for item in torch.load(path, weights_only=True)
        ]

    def on_test_batch_end(self, trainer: Trainer, pl_module: Any, *_: Any, **__: Any) -> None:
        fresh, self.count, content = pl_module.scores[self.count :], len(pl_module.scores), io.BytesIO()
        torch.save([_plain(item) for item in fresh], content)
        with atomic(self.folder / f"{uuid.uuid4().hex}.pt") as temporary:
            temporary.write_bytes(content.getbuffer())

    def finish(self) -> None:
        shutil.rmtree(self.root, ignore_errors=True)


def digest_of(weights: dict[str, torch.Tensor], text: str = "") -> str:
    digest = hashlib.sha256(text.encode())
    for tensor in weights.values():
        digest.update(tensor.detach().cpu().flatten().view(torch.uint8).numpy().tobytes())
    return digest.hexdigest()[:16]


def _plain(score: Score) -> dict[str, Any]:
    pictures = {caption: torch.tensor(pixels.copy(), device="cpu") for caption, pixels in score.pictures.items()}
    figures = {key: value if isinstance(value, int) else float(value) for key, value in score.figures.items()}
    return asdict(score) | {"status": score.status.value, "figures": figures, "pictures": pictures}


def _score(name: str, status: str, figures: dict[str, float], history: Config, pictures: Config, **rest: Any) -> Score:
    return Score(name, Status(status), figures, History(**history), {k: v.numpy() for k, v in pictures.items()}, **rest)
