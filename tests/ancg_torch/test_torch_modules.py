"""Modules and parameters, which are written in place."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

torch = pytest.importorskip("torch", reason="torch is not installed: run `make test-torch`")
import ancg_torch  # noqa: E402


@pytest.fixture
def data():
    torch.manual_seed(0)
    return torch.randn(30, 4, dtype=torch.float64), torch.randn(30, 1, dtype=torch.float64)


def loss(module, inputs, targets):
    return torch.nn.functional.mse_loss(module(inputs), targets)


def test_a_module_is_left_at_the_least_squares_fit(data):
    module = torch.nn.Linear(4, 1).double()
    module.unused = torch.nn.Parameter(torch.ones(2, dtype=torch.float64))
    with torch.no_grad():
        found = ancg_torch.minimize(loss, module, data)
    fit = np.linalg.lstsq(np.c_[data[0].numpy(), np.ones(30)], data[1].numpy())[0].ravel()
    assert_allclose(module.weight.detach()[0], fit[:4], rtol=1e-6)
    assert torch.equal(found.x["bias"], module.bias) and module.weight.grad is None


def test_frozen_parameters_stay_and_bounds_go_by_name(data):
    module = torch.nn.Linear(4, 1).double()
    bias = module.bias.requires_grad_(False).clone()
    found = ancg_torch.minimize(loss, module, data, bounds=({"weight": 0.5}, None))
    assert list(found.x) == ["weight"] and torch.equal(module.bias, bias)
    assert module.weight.min() == 0.5


def test_parameters_as_torch_optim_takes_them(data):
    module = torch.nn.Linear(4, 1).double()
    found = ancg_torch.minimize(lambda _: loss(module, *data), module.parameters())
    assert found.nit > 0 and loss(module, *data).item() == pytest.approx(found.fun)


def test_an_error_leaves_the_module_as_it_was(data):
    module = torch.nn.Linear(4, 1).double()
    before = module.weight.clone()
    with pytest.raises(ZeroDivisionError):
        ancg_torch.minimize(loss, module, data, callback=lambda _: 1 / 0)
    assert torch.equal(module.weight, before)


def test_dropout_and_a_detached_loss_are_refused(data):
    module = torch.nn.Sequential(torch.nn.Linear(4, 1), torch.nn.Dropout()).double()
    with pytest.raises(ValueError, match=r"module\.eval"):
        ancg_torch.minimize(loss, module, data)
    assert ancg_torch.minimize(loss, module.eval(), data).success
    with pytest.raises(ValueError, match="has no gradient"):
        ancg_torch.minimize(lambda m: loss(m, *data).detach(), module)


def test_a_factorisation_that_fails_at_a_trial_point_shortens_the_step():
    tried = []

    def likelihood(variance):
        tried.append(variance.item())
        return 2 * torch.linalg.cholesky(variance.reshape(1, 1)).log().sum() + 0.01 / variance

    found = ancg_torch.minimize(likelihood, torch.tensor(0.019, dtype=torch.float64))
    assert min(tried) < 0 and found.x.item() == pytest.approx(0.01)
