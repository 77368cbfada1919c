import os
import shlex
import shutil

import pytest

from trynext.cli.app import main


@pytest.fixture
def command_line(tmp_path, monkeypatch, capsys):
    """Runs a command in an empty folder and checks its exit status. Returns its output, or its error if it failed."""
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        with pytest.raises(SystemExit) as ended:
            main(shlex.split(command.removeprefix("trynext ")))
        printed = capsys.readouterr()
        assert (ended.value.code or 0) == status, printed.err
        return printed.err if status else printed.out

    return run


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("These tests need chromium on the PATH.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


def pytest_addoption(parser):
    parser.addoption("--refresh-outputs", action="store_true", help="Write today's numbers into the docs' outputs.")
