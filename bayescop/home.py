"""Give the libraries' caches a temporary folder if the home folder cannot be written to."""

import atexit
import os
import shutil
import sys
import tempfile


def _is_writable(path: str) -> bool:
    while not os.path.exists(path) and os.path.dirname(path) not in (path, ""):
        path = os.path.dirname(path)
    try:
        tempfile.TemporaryFile(dir=path).close()
    except OSError:
        return False
    return True


def redirect_caches() -> None:
    """Call this before PyTensor and ArviZ are imported, which fail without a cache."""
    home, flags = os.path.expanduser("~"), os.environ.get("PYTENSOR_FLAGS", "")
    if _is_writable(home):
        return
    folder = tempfile.mkdtemp(prefix="bayescop-")
    owner = os.getpid()
    atexit.register(lambda: os.getpid() == owner and shutil.rmtree(folder, ignore_errors=True))
    settled = "compiledir" in flags or "PYTENSORRC" in os.environ or "pytensor" in sys.modules
    if not settled and not _is_writable(os.path.join(home, ".pytensor")):
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={folder},{flags}"
    if not _is_writable(os.environ.get("XDG_CACHE_HOME") or os.path.join(home, ".cache")):
        os.environ["XDG_CACHE_HOME"] = folder
