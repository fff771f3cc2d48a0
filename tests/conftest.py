import pytest
from hypothesis import settings

from tests.support import SHARED, write_study

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "jobs").is_dir():
        pytest.skip("needs the real data in ../shared, which cannot be redistributed")
    return SHARED


@pytest.fixture
def study(tmp_path):
    """The job file of a small synthetic study, whose files a test may edit."""
    return write_study(tmp_path / "study")
