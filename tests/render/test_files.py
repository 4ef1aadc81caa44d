"""A save writes all of its files or none, and keeps what the old file had."""

import errno
import os
import pickle
import stat
from pathlib import Path

import pytest
from specimens import Specimen, regression

from hyptest.errors import ArgumentError, HyptestError
from hyptest.render import Figure

TABLE = Specimen(regression(1, 1))
posix = pytest.mark.skipif(os.name != "posix", reason="needs permissions and symbolic links")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(("owner", "step"), [(os, "fsync"), (Path, "replace")])
@pytest.mark.parametrize("old", [["a.tex", "a-figure-1.pdf"], []])
def test_a_failure_at_the_figure_leaves_the_folder_as_it_was(tmp_path, monkeypatch, owner, step, old):
    real, calls = getattr(owner, step), []

    def fail_second(*arguments):
        calls.append(arguments)
        if len(calls) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(*arguments)

    for name in old:
        (tmp_path / name).write_bytes(b"old")
    monkeypatch.setattr(owner, step, fail_second)
    with pytest.raises(HyptestError, match="Free some space") as caught:
        Specimen(Figure(lambda axes: None, "")).save(tmp_path / "a.tex")
    assert caught.value.errno == errno.ENOSPC
    assert contents(tmp_path) == dict.fromkeys(old, b"old")


@posix
@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("folder.tex", [IsADirectoryError]),
        ("dangling.tex", [FileNotFoundError]),
        ("missing/a.tex", [FileNotFoundError, ArgumentError]),
        ("a" * 300 + ".tex", [OSError]),
    ],
    ids=["folder", "link", "missing", "long"],
)
def test_the_error_is_ours_and_the_systems(tmp_path, name, kinds):
    (tmp_path / "folder.tex").mkdir()
    (tmp_path / "dangling.tex").symlink_to("missing/a.tex")
    with pytest.raises(HyptestError) as caught:
        TABLE.save(tmp_path / name)
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert all(isinstance(error, kind) for kind in kinds)
        assert error.filename == str(tmp_path / name) and error.filename in str(error)


@posix
def test_a_link_is_followed_and_permissions_are_kept(tmp_path):
    real, link, usual = tmp_path / "real.tex", tmp_path / "link.tex", tmp_path / "usual"
    real.touch(0o640)
    usual.touch()
    link.symlink_to("real.tex")
    assert TABLE.save(link) == link and link.is_symlink()
    assert real.read_text() == TABLE.to_latex() and stat.S_IMODE(real.stat().st_mode) == 0o640
    assert TABLE.save(tmp_path / "new.tex").stat().st_mode == usual.stat().st_mode
    assert len(contents(tmp_path)) == 4
