import multiprocessing
import time

import pytest

import ancg_cutest
from ancg_cutest import builtin, cache, structure


def entries(folder):
    return [path for path in (folder / "builtin").iterdir() if not path.suffix]


def test_a_second_load_builds_nothing(empty_cache, monkeypatch):
    ancg_cutest.load("ROSENBR")
    monkeypatch.delattr(structure, "read")
    problem = ancg_cutest.load("ROSENBR")
    assert problem.objective(problem.x0) == pytest.approx(24.2)


def test_parameters_and_versions_get_their_own_entries(empty_cache, monkeypatch):
    assert [ancg_cutest.load("ARWHEAD", {"N": n}).n for n in (3, 4, 3)] == [3, 4, 3]
    assert len(entries(empty_cache)) == 2
    monkeypatch.setattr(builtin, "_versions", lambda: ("newer",))
    ancg_cutest.load("ARWHEAD", {"N": 3})
    assert len(entries(empty_cache)) == 3


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:900] + bytes([b[900] ^ 1]) + b[901:]],
    ids=["empty", "cut", "one bit"],
)
def test_a_damaged_entry_is_rebuilt(empty_cache, damage):
    ancg_cutest.load("ROSENBR")
    (path,) = entries(empty_cache)
    damaged = damage(path.read_bytes())
    path.write_bytes(damaged)
    problem = ancg_cutest.load("ROSENBR")
    assert problem.gradient(problem.x0) == pytest.approx([-215.6, -88])
    assert path.read_bytes() != damaged


def test_an_interrupted_build_leaves_no_entry(empty_cache):
    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cache.cached("A", 1, interrupt)
    assert cache.cached("A", 1, lambda: "whole") == "whole"


def test_parallel_processes_build_once(empty_cache, tmp_path):
    log = tmp_path / "log"

    def note(word):
        with log.open("a") as file:
            print(word, file=file)

    def build():
        note("built")
        time.sleep(0.3)
        return "value"

    fork = multiprocessing.get_context("fork")
    workers = [fork.Process(target=lambda: note(cache.cached("A", 1, build))) for _ in range(4)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    assert log.read_text().split() == ["built"] + ["value"] * 4


def test_an_unwritable_cache_only_warns(empty_cache):
    empty_cache.write_text("a file where the folder should be")
    with pytest.warns(RuntimeWarning, match="ANCG_CACHE"):
        assert ancg_cutest.load("ROSENBR").n == 2
