import os
from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = ["pytester"]

# Seeded, and with no clock in the verdict.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("JAMLINK_KEY", raising=False)


@pytest.fixture
def public_data():
    folder = os.environ.get("JAMLINK_PUBLIC_DATA")
    if not folder:
        pytest.skip("JAMLINK_PUBLIC_DATA does not name the public captures and traces")
    return Path(folder)
