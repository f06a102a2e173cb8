"""Reading .nl files and writing .sol files."""

import io
import math
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ancg_ampl
from ancg_ampl import nl, sol, tokens

QUICK = settings(max_examples=40, deadline=None, derandomize=True, database=None)
X = (0.3, 1.7)
UNARY = {
    **{13: math.floor, 14: math.ceil, 15: abs, 16: lambda a: -a, 34: lambda a: a == 0},
    **{37: math.tanh, 38: math.tan, 39: math.sqrt, 40: math.sinh, 41: math.sin, 42: math.log10},
    **{43: math.log, 44: math.exp, 45: math.cosh, 46: math.cos, 47: math.atanh, 49: math.atan},
    **{50: math.asinh, 51: math.asin, 53: math.acos, 77: lambda a: a * a},
}
BINARY = {
    **{0: float.__add__, 1: float.__sub__, 2: float.__mul__, 3: float.__truediv__, 4: math.fmod},
    **{5: pow, 6: lambda a, b: max(a - b, 0), 22: float.__lt__, 23: float.__le__, 48: math.atan2},
    **{24: float.__eq__, 28: float.__ge__, 29: float.__gt__, 30: float.__ne__},
}


def lines_of(expression, before=()):
    """A model of two variables that starts at X."""
    rest = [("x", 2), (0, X[0]), (1, X[1]), ("b",), ("3",), ("3",), ("k", 1), (0,)]
    return [*before, ("O", 0, 0), *expression, *rest]


def encoded(lines, order=""):
    arithmetic = {"": 0, "<": 1, ">": 2}[order]
    header = (
        f"3 1 1 0\n2 0 1 0 0\n0 1\n0 0\n0 2 0\n0 0 {arithmetic} 1\n0 0 0 0 0\n0 0\n0 0\n0 0 0\n"
    )
    if not order:
        rows = (" ".join(map(str, line)) for line in lines)
        rows = (row.replace(" ", "", 1) if row[0].isalpha() else row for row in rows)
        return "g{}{}\n".format(header, "\n".join(rows)).encode()
    codes = {int: f"{order}i", float: f"{order}d"}
    words = (word for line in lines for word in line)
    body = (w.encode() if isinstance(w, str) else struct.pack(codes[type(w)], w) for w in words)
    return f"b{header}".encode() + b"".join(body)


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("nl") / "model.nl"

    def load(content, reader=ancg_ampl.problem):
        path.write_bytes(content)
        return reader(path)

    return load


def test_each_operator_against_pythons_own(load):
    a, b = ("v", 0), ("v", 1)
    cases = [([("o", code), a], rule(X[0])) for code, rule in UNARY.items()]
    cases += [([("o", code), b, a], rule(X[1], X[0])) for code, rule in BINARY.items()]
    cases += [
        ([("o", 52), b], math.acosh(X[1])),
        ([("o", 76), b, ("n", 2.5)], X[1] ** 2.5),
        ([("o", 78), ("n", 2.5), b], 2.5 ** X[1]),
        ([("o", 11), (3,), b, a, ("n", 1.0)], X[0]),
        ([("o", 12), (3,), a, b, ("l", 1)], X[1]),
        ([("o", 54), (3,), a, b, a], 2 * X[0] + X[1]),
        ([("o", 35), ("o", 22), b, a, a, b], X[1]),
        ([("o", 35), ("o", 73), ("o", 22), b, a, ("n", 0.0), a, b], X[0]),
        ([("o", 70), (3,), a, b, ("n", 0.0)], 0),
        ([("o", 71), (3,), a, b, ("n", 0.0)], 1),
    ]
    for expression, expected in cases:
        problem = load(encoded(lines_of(expression)))
        assert problem.objective(problem.x0) == pytest.approx(1.0 * expected, rel=1e-14)


def _joined(code, rule):
    return lambda parts: (
        [("o", code), *(line for lines, _ in parts for line in lines)],
        rule(*(value for _, value in parts)),
    )


DEFINED = [("V", 2, 1, 0), (1, 2.0), ("o", 41), ("v", 0)]
LEAVES = st.sampled_from(
    [([("v", i)], value) for i, value in enumerate([*X, 2 * X[1] + math.sin(X[0])])]
) | st.floats(-2, 2).map(lambda c: ([("n", c)], c))
TREES = st.recursive(
    LEAVES,
    lambda inner: st.one_of(
        *(st.tuples(inner).map(_joined(code, UNARY[code])) for code in (16, 37, 46, 49)),
        *(st.tuples(inner, inner).map(_joined(code, BINARY[code])) for code in (0, 1, 2)),
    ),
    max_leaves=12,
)


@QUICK
@given(TREES, st.sampled_from(["", "<", ">"]))
def test_any_expression_in_any_form(load, tree, order):
    problem = load(encoded(lines_of(tree[0], DEFINED), order))
    assert problem.objective(problem.x0) == pytest.approx(tree[1], rel=1e-9, abs=1e-9)


@QUICK
@given(st.sampled_from(["", "<"]), st.data())
def test_a_damaged_file_is_read_or_refused_by_name(load, order, data):
    content = bytearray(encoded(lines_of([("o", 2), ("v", 2), ("v", 1)], DEFINED), order))
    at = data.draw(st.integers(0, len(content) - 1))
    content[at : at + data.draw(st.integers(0, 9))] = data.draw(st.binary(max_size=2))
    try:
        model = load(bytes(content), nl.parse)
    except ValueError as error:
        assert str(error).startswith("cannot read model.nl: ")
    else:
        assert model.bounds[nl.VARIABLES].shape == (2, model.x0.size)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"v1", b"v7", "at line 14, there is no variable 7"),
        (b"1 1.7", b"1 1,7", "at line 17, '1,7' is not the number"),
        (b"1 1.7", b"-1 1.7", "there is no variable -1"),
        (b"O0", b"O1", "at line 11, there is no objective 1"),
        (b"b\n3", b"b\n8", "'8' is no kind of bound"),
        (b"O0", b"F0 1 -1 gamma\nO0", "imported functions"),
        (b"b\n3\n3\n", b"", "a b segment is missing"),
    ],
)
def test_a_fault_is_named_with_its_line(load, old, new, message):
    with pytest.raises(ValueError, match=message):
        load(encoded(lines_of([("o", 2), ("v", 0), ("v", 1)])).replace(old, new))


ANSWER = sol.Answer(
    "one\n\ntwo", 400, np.array([0.1, -2.0]), np.empty(0), {"z": np.array([np.nan, 3.0])}
)


def test_pyomo_reads_a_text_answer_with_the_clients_options():
    reader = pytest.importorskip("pyomo.contrib.solver.solvers.asl_sol_reader")
    content = encoded(lines_of([("v", 0)])).replace(b"g3 1 1 0", b"g3 1 3 0 1e-06")
    text = sol.encode(ANSWER, tokens.split(content)[0]).decode()
    found = reader.parse_asl_sol_file(io.StringIO(text))
    assert (found.message, found.solve_code, found.primals) == ("one\ntwo", 400, [0.1, -2])
    assert (found.ampl_options, found.var_suffixes) == ([1, 3, 0, 1e-6], {"z": {1: 3}})


def test_a_binary_model_gets_a_binary_answer(tmp_path):
    from scipy.io import FortranFile

    header, _ = tokens.split(encoded(lines_of([("v", 0)]), "<"))
    (tmp_path / "a.sol").write_bytes(sol.encode(ANSWER, header))
    with FortranFile(tmp_path / "a.sol", header_dtype="<u4") as file:
        records = [file.read_record("u1").tobytes() for _ in range(8)]
    assert records == [
        *(b"binary", b"one\ntwo", b"", b"Options" + struct.pack("<8i", 3, 1, 1, 0, 0, 0, 2, 2)),
        *(b"", struct.pack("<2d", 0.1, -2), struct.pack("<2i", 0, 400)),
        b"\nSuffix\n" + struct.pack("<4i2sid", 4, 1, 2, 0, b"z", 1, 3.0),
    ]
