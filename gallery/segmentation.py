"""Restore three blurred textures and label them: brick, a square of grass, and a disc of gravel."""

from pictures import show

import recon
from recon.physics import BlurFamily, GaussianLevels, Simulator
from recon.training import Textures

y, physics, truth = Simulator(BlurFamily("gaussian:1"), GaussianLevels(0.1))(Textures().read("textures"), seeds=[0])

result = recon.load("ggd_texture", classes=3).solve(y, physics, record_energy=False)

show("segmentation.jpg", truth, {"input": y, "ggd_texture": result.image}, result.maps)
