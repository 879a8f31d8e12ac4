import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared():
    """Path of a reference data file. Its absence skips the test, or fails it under CI."""

    def locate(name):
        path = SHARED / name
        if not path.exists():
            give_up = pytest.fail if os.environ.get("CI") else pytest.skip
            give_up(f"reference data ../shared/data/{name} is absent")
        return path

    return locate
