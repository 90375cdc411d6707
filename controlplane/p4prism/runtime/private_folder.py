"""A folder for this user's sockets, in which processes find each other."""

import os
import stat
import tempfile
from pathlib import Path

from p4prism.model.errors import InputError


def runtime_folder() -> Path:
    """`P4PRISM_RUNTIME_DIR`, if that is set. Nobody else can write or read there."""
    usual = Path(tempfile.gettempdir(), f"p4prism-{os.geteuid()}")
    folder = Path(os.environ.get("P4PRISM_RUNTIME_DIR") or usual)
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except OSError as error:
        raise InputError(
            f"cannot be made ({error.strerror}); set P4PRISM_RUNTIME_DIR", str(folder)
        ) from None
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid() or found.st_mode & 0o077:
        raise InputError(
            "is not a folder of yours alone; set P4PRISM_RUNTIME_DIR to one that is", str(folder)
        )
    return folder
