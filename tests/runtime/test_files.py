import errno
import os
from pathlib import Path

import pytest

from trynext import InputError
from trynext.runtime import files
from trynext.runtime.files import check_output, write_file, write_files


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_text("old")
    (tmp_path / "loop").symlink_to("loop")
    return tmp_path


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("file/new/out", "file is a file, not a folder"),
        ("loop", "form a loop"),
        ("loop/out", "form a loop"),
        (".", "it is a folder"),
        ("new/" + "x" * 300, "too long"),
    ],
)
def test_a_bad_output_is_refused_with_its_cause(folder, path, cause):
    with pytest.raises(InputError, match=cause):
        check_output(Path(path))
    assert names_in(folder) == ["file", "loop"]


@pytest.mark.parametrize(
    "command",
    [
        *("fit absent", "report absent", "certify absent absent --max-miss 0.1", "next absent --cases absent", "demo"),
        *("tree absent --format dot", "mimic absent", "simulate --from absent", "reproduce --panel absent"),
    ],
)
def test_each_command_looks_at_its_output_first(folder, command_line, command):
    assert "file is a file, not a folder" in command_line(f"{command} -o file/out", status=2)


def test_looking_leaves_nothing(folder):
    check_output(folder / "new" / "deep" / "out", folder / "loop")
    check_output(folder / "file")
    assert (names_in(folder), (folder / "file").read_text()) == (["file", "loop"], "old")


def test_a_full_disk_loses_nothing(folder, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        write_files({folder / "file": "new", folder / "other": "new"})
    assert (names_in(folder), (folder / "file").read_text()) == (["file", "loop"], "old")


def test_only_the_drafts_of_dead_writers_are_cleared(folder):
    stale, users = folder / f".{'0' * 16}.partial", folder / ".mine.partial"
    for path in (stale, users):
        path.write_text("half")
    with files._draft_in(folder) as living:
        living.write(b"half")
        living.flush()
        write_file("out", "whole")
        assert Path(living.name).exists()
    assert (stale.exists(), users.exists()) == (False, True)
