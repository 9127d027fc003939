import shutil

import pytest

from tests.promises.release import FOLDERS


@pytest.fixture
def users_folder(release, tmp_path, monkeypatch):
    """The working directory, with a copy of all that the test's `release` stored."""
    monkeypatch.chdir(shutil.copytree(FOLDERS[release], tmp_path / "user"))
    monkeypatch.setattr("evaluation.timing.BUDGET_S", 0.01)
    return tmp_path / "user"
