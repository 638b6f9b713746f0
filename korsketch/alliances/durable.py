"""Files that only their owner can read, made once, and on the disk before anyone relies on them."""

import json
import os
from pathlib import Path


def create_file(path: Path, document: dict[str, object]) -> bool:
    """False if it exists. Creating a file is atomic, so it is the lock too."""
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        return False
    with open(descriptor, "w", encoding="utf-8") as file:
        print(json.dumps(document), file=file, flush=True)
        os.fsync(descriptor)
    _sync(path.parent)
    return True


def create_folder(path: Path) -> None:
    path.mkdir(0o700, exist_ok=True)
    _sync(path.parent)


def _sync(folder: Path) -> None:
    if hasattr(os, "O_DIRECTORY"):
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
