"""Write a file so that a reader sees the old content or the new, never a part."""

import os
import shutil
import stat
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def user_path(path: str | os.PathLike[str]) -> Path:
    """Return the path, with a leading ``~`` as the home folder."""
    return Path(os.path.expanduser(path))


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path, whose content becomes that of `path` if the block succeeds.

    A file keeps its permissions, a link its target, and a pipe or a device is written to.
    """
    path = user_path(path)
    old = path.stat() if path.exists() else None
    if old is not None and not stat.S_ISREG(old.st_mode):
        with tempfile.TemporaryDirectory() as folder:
            yield (temporary := Path(folder, "content"))
            with temporary.open("rb") as source, path.open("wb") as stream:
                shutil.copyfileobj(source, stream)
        return
    target = path.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{target.name}.{uuid.uuid4().hex}.partial")
    try:
        if old is not None:
            temporary.touch(0o600)
        yield temporary
        with open(temporary, "rb+") as written:
            os.fsync(written.fileno())
        if old is not None:
            # Windows has no chown, and only some users may give a file away.
            with suppress(AttributeError, OSError):
                os.chown(temporary, -1, old.st_gid)
                os.chown(temporary, old.st_uid, -1)
            temporary.chmod(stat.S_IMODE(old.st_mode))
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)
