import pytest
from twins import Reader

from trynext.messages.audience import Audience, speaking_to


@pytest.fixture(autouse=True)
def messages_with_flags():
    """These tests paste the flags that messages offer. test_naming.py has the wording for Python."""
    with speaking_to(Audience.COMMAND):
        yield


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)
