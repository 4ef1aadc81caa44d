"""Writes a document's files so that a failure leaves the old ones as they were."""

import errno
import os
import secrets
import stat
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

from hyptest.errors import ArgumentError, HyptestError

_REMEDIES = {
    errno.EACCES: "Close the file in other programs and check that you may write it, or save elsewhere",
    errno.EISDIR: "Choose a name that no folder has",
    errno.ENOSPC: "Free some space, or save elsewhere",
}


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write all of the files or none. Each is written beside its target, and renamed once all are whole."""
    with ExitStack() as cleanup, ExitStack() as undo:
        staged = []
        for path, content in contents.items():
            with _explained(path):
                if not path.parent.is_dir():
                    advice = f"The folder {str(path.parent)!r} does not exist. Create it first"
                    raise _save_error((FileNotFoundError, ArgumentError), errno.ENOENT, advice, str(path))
                target = Path(os.path.realpath(path))
                staged.append((path, target, _write_beside(target, content, cleanup)))
        for path, target, temporary in staged:
            with _explained(path):
                if target.is_file():
                    with suppress(PermissionError):
                        undo.callback(_restore, target, target.read_bytes())
                elif not target.exists():
                    undo.callback(_restore, target, None)
                if temporary is None:
                    path.write_bytes(contents[path])
                else:
                    temporary.replace(target)
        undo.pop_all()


def _write_beside(target: Path, content: bytes, cleanup: ExitStack) -> Path | None:
    """Write a temporary file with the target's permissions, and return it. `cleanup` removes it.

    Return None if the target can only be written in place: it is a pipe, or its folder takes no new files.
    """
    try:
        old = target.stat()
    except FileNotFoundError:
        old = None
    if old is not None:
        if not (stat.S_ISREG(old.st_mode) or stat.S_ISDIR(old.st_mode)):
            return None
        # Renaming would replace a read-only file too, so first ask whether it may be written.
        target.open("ab").close()
    temporary = target.with_name(f".hyptest-{secrets.token_hex(8)}.tmp")
    try:
        file = temporary.open("xb")
    except PermissionError:
        if old is None:
            raise
        return None
    cleanup.callback(_restore, temporary, None)
    with file:
        if old is not None:
            # Windows has no chown, and some file systems keep neither owners nor permissions.
            for owner, group in [(-1, old.st_gid), (old.st_uid, -1)]:
                with suppress(AttributeError, OSError):
                    os.chown(temporary, owner, group)
            with suppress(OSError):
                temporary.chmod(stat.S_IMODE(old.st_mode))
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    return temporary


def _restore(path: Path, content: bytes | None) -> None:
    """Put back a file's old content, or remove the file if it had none. A failure here raises nothing."""
    with suppress(OSError):
        if content is None:
            path.unlink()
        elif path.read_bytes() != content:
            path.write_bytes(content)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Turn an `OSError` into one of the same class that is also a `HyptestError`, and that names `path`."""
    try:
        yield
    except HyptestError:
        raise
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "Check the name and the disk, or save elsewhere")
        advice = f"The file could not be saved ({error.strerror or error}). {remedy}"
        raise _save_error((type(error), HyptestError), error.errno, advice, str(path)) from error


def _save_error(bases: tuple[type, ...], number: int | None, advice: str, name: str) -> OSError:
    """Return an error that derives from all of `bases`, with the usual attributes of an `OSError`."""
    return _error_class(bases)(number, advice, name)


@cache
def _error_class(bases: tuple[type, ...]) -> type[OSError]:
    """Return the class of errors with these bases. They can be pickled, to leave a worker process."""

    def reduce(error: OSError) -> tuple[object, ...]:
        return _save_error, (bases, error.errno, error.strerror, error.filename)

    return type(bases[0].__name__, bases, {"__reduce__": reduce})
