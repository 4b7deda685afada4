"""Files are written beside their place and then moved there, so a failure leaves what was there."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from trafficengine._errors import InputError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> None:
    """Fail before the work rather than after it."""
    target = Path(path)
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: this is not a regular file; give the name of one to write")
    if not target.parent.is_dir():
        raise InputError(f"{path}: there is no folder {target.parent}; make it, or write elsewhere")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"{path}: the folder cannot be written to; write elsewhere")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Gives a path to write. It takes the place of `path` if the block ends well."""
    check_writable(path)
    target = Path(path)
    partial = target.with_name(f".{target.stem[:100]}.{os.getpid()}.partial{target.suffix}")
    try:
        yield partial
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
