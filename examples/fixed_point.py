"""`FixedPoint` on a graph: find the wiring of a network of springs from where its nodes come to rest.

Each node is pulled towards its neighbours and pushed by a force. It rests where z = tanh(z W + force).
"""

import torch
from torch import Tensor, nn

from recon.solvers import FixedPoint

NODES = 12


class Springs(nn.Module):
    def __init__(self, spread: float) -> None:
        super().__init__()
        self.coupling = nn.Parameter(spread * torch.randn(NODES, NODES) / NODES**0.5)

    def forward(self, z: Tensor, force: Tensor) -> Tensor:
        return torch.tanh(z @ self.coupling + force)


torch.manual_seed(0)
true, layer = FixedPoint(Springs(0.4)), FixedPoint(Springs(0.0))
forces = torch.randn(256, NODES)
with torch.no_grad():
    resting = true(torch.zeros_like(forces), forces)

optimiser = torch.optim.Adam(layer.parameters(), lr=0.02)
for _ in range(120):
    optimiser.zero_grad()
    (layer(torch.zeros_like(forces), forces) - resting).square().mean().backward()
    optimiser.step()

error = (layer.f.coupling - true.f.coupling).norm() / true.f.coupling.norm()
print(f"The couplings are {error:.2%} off. The last solve took {layer.report.steps[0]} steps.")
