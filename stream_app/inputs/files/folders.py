"""The files that some names stand for. A folder is read as Spark and Hive write it."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from korsketch import KorsketchError

_MARKER = re.compile(r"_(SUCCESS|(common_)?metadata|(started|committed)_\w+|temporary)|.*(\.crc|_\$folder\$)")
_HIDDEN = re.compile(r"\..*|_[^=]*|~\$.*|Thumbs\.db|desktop\.ini")  # `_day=1` is a partition
_TABLE_LOGS = {"_delta_log": "a Delta", ".hoodie": "a Hudi", "metadata/*.metadata.json*": "an Iceberg"}


def find_files(names: Sequence[str]) -> list[str]:
    """Each file once, in order. A missing one is an error now, and not after the others have been read."""
    found: dict[str, str] = {}
    plain: set[Path] = set()
    for name in names:
        if len(names) > 1 and _MARKER.fullmatch(Path(name).name):  # as the shell expands `folder/*`
            continue
        try:
            files = list(_walk(name, set(), plain)) if name != "-" and os.path.isdir(name) else [name]
            for file in files:
                if file != "-":
                    os.stat(file)
                    _refuse_tables(Path(os.path.realpath(file)).parent, plain)
                found.setdefault(os.path.realpath(file), file)
        except OSError as error:
            raise KorsketchError(f"{error.filename}: {error.strerror}; check the path") from None
    if not found:
        raise KorsketchError(f"{names[0]}: there is no file of data; names that begin with _ or . are left out")
    return list(found.values())


def _refuse_tables(folder: Path, plain: set[Path]) -> None:
    """Also one that the folder lies in. `plain` remembers the folders that are none."""
    for each in (each for each in (folder, *folder.parents) if each not in plain):
        for pattern, kind in _TABLE_LOGS.items():
            if any(each.glob(pattern)):
                raise KorsketchError(
                    f"{each} is {kind} table, whose files keep deleted rows; export it as plain Parquet, to a folder "
                    "outside it"
                )
        plain.add(each)


def _walk(folder: str, seen: set[str], plain: set[Path]) -> Iterator[str]:
    if os.path.realpath(folder) in seen:  # links can form a ring
        return
    seen.add(os.path.realpath(folder))
    _refuse_tables(Path(os.path.realpath(folder)), plain)
    for name in sorted(os.listdir(folder)):
        if not (_HIDDEN.fullmatch(name) or _MARKER.fullmatch(name)):
            path = os.path.join(folder, name)
            yield from _walk(path, seen, plain) if os.path.isdir(path) else [path]
