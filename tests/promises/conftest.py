import shutil

import pytest

from tests.promises.release import RELEASED


@pytest.fixture
def users_folder(tmp_path, monkeypatch):
    """The working directory, with a copy of all that the release stored."""
    monkeypatch.chdir(shutil.copytree(RELEASED, tmp_path / "user"))
    monkeypatch.setattr("evaluation.timing.BUDGET_S", 0.01)
    return tmp_path / "user"
