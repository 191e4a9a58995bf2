import numpy as np
import onnxruntime
import pytest
import torch
from torch.export import Dim
from torch.testing import assert_close

import recon
from recon.networks import BlindUNet, UNet
from recon.physics import GaussianNoise, Identity


@pytest.mark.slow
def test_the_file_restores_any_size_in_any_units_and_names_no_folder(tmp_path):
    model = recon.load("blind")
    recon.export(model, tmp_path / "blind.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "blind.onnx")
    for shape in ((1, 1, 1, 1), (2, 1, 3, 50), (1, 1, 41, 24)):
        y = 100 + 4000 * torch.rand(shape)
        expected = model(y, Identity()).detach().numpy()
        np.testing.assert_allclose(session.run(None, {"image": y.numpy()})[0], expected, atol=0.4)
    assert b".py" not in (tmp_path / "blind.onnx").read_bytes()[:200_000] and len(list(tmp_path.iterdir())) == 1


@pytest.mark.slow
@pytest.mark.parametrize("network", [BlindUNet, UNet])
def test_torch_export_takes_the_method_and_leaves_it_usable(network):
    model, free = recon.methods.Denoise(network(widths=(4, 4))), Dim.DYNAMIC
    inputs = (torch.rand(2, 1, 37, 21), torch.rand(2))[: 1 + (not model.blind)]
    shapes = ({0: free, 2: free, 3: free}, {0: free})[: len(inputs)]
    program = torch.export.export(model, inputs, dynamic_shapes=shapes).module()
    y, sigma = torch.rand(3, 1, 32, 45), torch.rand(3)
    assert_close(program(*(y, sigma)[: len(inputs)]), model(y, Identity(GaussianNoise(sigma))))


def test_a_method_that_iterates_is_refused(tmp_path):
    with pytest.raises(recon.ReconError, match="one-pass"):
        recon.export(recon.load("tv"), tmp_path / "tv.onnx")
