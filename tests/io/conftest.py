import pytest


@pytest.fixture
def path(tmp_path):
    return tmp_path / "séance 1.dat"  # no format's suffix: the content has to tell
