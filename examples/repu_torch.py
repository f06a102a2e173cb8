"""The paper's single-layer RePU network in PyTorch: fit max(a.x, 0)^p to b by least squares."""

import torch

import ancg_torch

INPUTS, SAMPLES, POWER = 500, 100, 2.5


class Repu(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.weights = torch.nn.Parameter(torch.ones(INPUTS))

    def forward(self, a):
        return torch.relu(a @ self.weights) ** POWER


def loss(network, a, b):
    return torch.nn.functional.mse_loss(network(a), b)


if __name__ == "__main__":
    torch.manual_seed(0)
    network, a, b = Repu(), torch.randn(SAMPLES, INPUTS), torch.randn(SAMPLES).abs()
    first = loss(network, a, b).item()
    found = ancg_torch.minimize(loss, network, args=(a, b))
    print(f"{found.status} after {found.nit} iterations and {found.nhvp} Hessian products")
    print(f"the loss fell from {first:.3g} to {loss(network, a, b).item():.3g}")
