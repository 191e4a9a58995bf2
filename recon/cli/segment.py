"""`recon segment`: new labels from a map that `method=ggd` wrote, without solving again."""

from recon.cli import runs
from recon.errors import ReconError
from recon.files.paths import user_path
from recon.models.config import Config


def main(words: list[str]) -> None:
    runs.launch("segment", words, run)


def run(config: Config) -> None:
    if not config["input"] or not config["output"]:
        raise ReconError(
            "input or output is missing. Use: recon segment input=scan.shape.tif output=labels.tif classes=3"
        )
    import numpy as np
    import torch

    from recon.files import read_picture, write_picture
    from recon.files.paths import split_key
    from recon.jobs.maps import map_picture
    from recon.jobs.outputs import identity, require_free
    from recon.methods import segment

    output, picture = user_path(config["output"]), read_picture(config["input"])
    require_free([output], {identity(split_key(config["input"])[0])}, overwrite=config["overwrite"] is True)
    labels = segment(torch.from_numpy(picture.pixels.astype(np.float64))[None], config["classes"])[0].numpy()
    write_picture(output, map_picture("labels", labels, picture, output.suffix)[0])
    print(f"{config['input']} -> {output}: {int(labels.max()) + 1} classes")
