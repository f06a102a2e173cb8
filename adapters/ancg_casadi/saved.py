"""A model with its data in one file, as `ancg python --save` writes it and `ancg run` reads it."""

from __future__ import annotations

import itertools
import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from ancg_bridge import Problem
from ancg_bridge.linalg.matrices import Vector

from .derivatives.symbols import Symbols
from .expressions import problem

SUFFIX = ".ancg"
FORMAT = 1
# The data, each with what null stands for, since JSON has no infinity.
VECTORS = {"x0": np.nan, "p": np.nan, "lbx": -np.inf, "ubx": np.inf, "lbg": -np.inf, "ubg": np.inf}
_LONGEST_NAME = 60


def serialise(model: Symbols) -> str:
    """Raises RuntimeError if the model calls what CasADi cannot store, such as Python."""
    inputs, outputs = [model.x, model.p], [model.f, model.g]
    text = ca.Function("nlp", inputs, outputs, ["x", "p"], ["f", "g"]).serialize()
    ca.Function.deserialize(text)  # CasADi writes a callback, and only then cannot read it.
    return text


def save(folder: Path, name: str, nlp: str, data: Mapping[str, Vector]) -> Path:
    """Write a new file, and never over an old one. nlp: what `serialise` gave."""
    vectors = {
        key: [v if math.isfinite(v) else None for v in data[key].tolist()] for key in VECTORS
    }
    text = json.dumps({"format": FORMAT, "casadi": ca.__version__, **vectors, "nlp": nlp})
    stem = re.sub(r"[^A-Za-z0-9_]+", "-", name).strip("-")[:_LONGEST_NAME] or "model"
    for number in itertools.count(1):
        path = folder / f"{stem}-{number:03d}{SUFFIX}"
        try:
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
            break
        except FileExistsError:
            continue
    return path


def _record(path: Path) -> dict[str, Any]:
    try:
        record = json.loads(path.read_bytes())
        version = record["format"]
    except (KeyError, TypeError, ValueError):
        raise ValueError(f"{path} is not a model that `ancg python --save` wrote") from None
    if version != FORMAT:
        raise ValueError(
            f"{path} has format {version!r}, and this version of ancg-bridge reads format {FORMAT}"
        )
    if missing := [key for key in ("casadi", "nlp", *VECTORS) if key not in record]:
        raise ValueError(f"{path} is damaged: it lacks {', '.join(missing)}")
    return record


def read(path: str | Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The expressions and the data in a saved file, as `nlpsol` and its solver take them."""
    record = _record(Path(path))
    try:
        nlp = ca.Function.deserialize(record["nlp"])
        x, p = nlp.sx_in() if nlp.is_a("SXFunction") else nlp.mx_in()
    except (NotImplementedError, RuntimeError) as error:
        raise ValueError(
            f"CasADi {ca.__version__} cannot read the model in {path}, which CasADi "
            f"{record['casadi']} wrote: {str(error).strip().splitlines()[-1]}"
        ) from None
    f, g = nlp.call([x, p], True, False)
    data: dict[str, Any] = {
        key: np.array([null if value is None else value for value in record[key]], dtype=float)
        for key, null in VECTORS.items()
    }
    return {"x": x, "p": p, "f": f, "g": g}, data


def load(path: str | Path) -> Problem:
    """The problem in a saved file, named after the file."""
    nlp, data = read(path)
    data["p0"] = data.pop("p")
    return problem(**nlp, name=Path(path).stem, **data)
