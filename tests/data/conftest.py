import pytest
from twins import Reader

from trynext.messages.naming import naming_flags


@pytest.fixture(autouse=True)
def messages_with_flags():
    """These tests paste the flags that messages offer. test_naming.py has the wording for Python."""
    with naming_flags():
        yield


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)
