import pytest


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    folder = tmp_path / "cache"
    monkeypatch.setenv("ANCG_CACHE", str(folder))
    return folder


@pytest.fixture(scope="module", autouse=True)
def _private_cache(tmp_path_factory):
    """Build from today's code, whatever the user's cache holds."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ANCG_CACHE", str(tmp_path_factory.getbasetemp() / "cutest-cache"))
        yield
