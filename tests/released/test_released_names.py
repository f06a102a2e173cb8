"""Programs written against commits 661e5b1 and 8f5193a keep working.

names.txt lists their modules, and their functions and classes with their parameters: `*` marks one
that is given by keyword only, and `=` one with a default. flags.txt lists the commands.
"""

import importlib
import inspect
import json
import re
from operator import attrgetter
from pathlib import Path

import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

import ancg_bridge
from cutest_runs.cli import main

HERE = Path(__file__).parent


def lines(name):
    return [line.split() for line in (HERE / name).read_text().splitlines()]


@pytest.mark.parametrize("line", lines("names.txt"), ids=lambda line: line[0])
def test_a_released_name_takes_its_released_arguments(line):
    module, _, name = line[0].partition(":")
    found = importlib.import_module(module)
    found = attrgetter(name)(found) if name else found
    if not line[1:]:
        return
    signature = inspect.signature(found)
    instance = [None] * ("self" in signature.parameters)
    positional = [word.rstrip("=") for word in line[1:] if word[0] != "*"]
    assert list(signature.parameters)[len(instance) :][: len(positional)] == positional
    signature.bind(*instance, **{word.strip("*="): None for word in line[1:]})
    signature.bind(*instance, **{word.strip("*"): None for word in line[1:] if word[-1] != "="})


@pytest.mark.parametrize("line", lines("flags.txt"), ids=lambda line: line[0])
def test_a_released_command_takes_its_released_flags(line, capsys):
    with pytest.raises(SystemExit):
        main([line[0], "--help"])
    assert set(line[1:]) <= set(re.findall(r"--?[\w-]+", capsys.readouterr().out))


@pytest.mark.parametrize("method", ["ancg", "ancg-holder", "hncg", "acrn"])
def test_the_papers_methods_take_their_released_steps(method):
    kinds, values = zip(*json.loads((HERE / "paper_steps.json").read_text())[method], strict=True)
    problem = ancg_bridge.Problem(rosen, [-1.2, 1, -1.2, 1], rosen_der, hessian=rosen_hess)
    history = ancg_bridge.solve(problem, method, max_iter=12).history
    assert [row.kind for row in history] == list(kinds)
    assert [row.fun for row in history] == pytest.approx(values, rel=1e-7)
