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
    monkeypatch.delenv("JAMLINK_PROTOCOL", raising=False)


@pytest.fixture(params=[1, 2, 3], ids="protocol-{}".format)
def each_protocol(request, monkeypatch, _own_folder):
    """Every role that the test starts, in a process or in memory, speaks this version."""
    monkeypatch.setenv("JAMLINK_PROTOCOL", str(request.param))
    return request.param


@pytest.fixture
def public_data():
    folder = os.environ.get("JAMLINK_PUBLIC_DATA")
    if not folder:
        pytest.skip("JAMLINK_PUBLIC_DATA does not name the public captures and traces")
    return Path(folder)
