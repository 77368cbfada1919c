import pytest
from twins import Reader


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)
