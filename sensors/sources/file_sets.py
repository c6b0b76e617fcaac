"""What the sources that read a growing folder share: which files are theirs, and whether one is being written."""

import glob
import re
import time
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from typing import ClassVar

from estimators.errors import InputError
from sensors.common.settings import Names
from sensors.sources.contract import SourceContext, SourceSettings

# Hidden files, office lock files, unfinished downloads and plant files.
_NOT_DATA = re.compile(r"^[.~]|\.(tmp|part|partial|filepart|crdownload|swp|lock|toml)$|^thumbs\.db$", re.IGNORECASE)


@dataclass(frozen=True)
class FileStatus:
    """`version` changes with the content, and is None for a file that is gone. A `recent` one may be half written."""

    version: list[int] | None
    recent: bool


def file_status(path: Path, context: SourceContext, settle_ns: int) -> FileStatus:
    try:
        status = path.stat()
    except OSError:
        return FileStatus(None, False)
    recent = context.live and abs(time.time_ns() - status.st_mtime_ns) < settle_ns
    return FileStatus([status.st_size, status.st_mtime_ns], recent)


class FileSetSettings(SourceSettings):
    # Files with these endings are passed over unless they are named one by one.
    foreign_suffixes: ClassVar[tuple[str, ...]] = ()

    path: Names

    def _is_data(self, name: str) -> bool:
        return not (_NOT_DATA.search(name) or name.lower().endswith(self.foreign_suffixes))

    def files(self, context: SourceContext) -> dict[str, Path]:
        found: set[Path] = set()
        for pattern in self.path:
            literal = context.folder / Path(pattern).expanduser()
            if literal.is_file():
                found.add(literal)
                continue
            # Path.glob takes no absolute pattern, and the plant's own folder must not be read as one.
            names = glob.iglob(str(Path(pattern).expanduser()), root_dir=context.folder, recursive=True)  # noqa: PTH207
            matches = literal.iterdir() if literal.is_dir() else (context.folder / name for name in names)
            found.update(path for path in matches if path.is_file() and self._is_data(path.name))
        keyed = {
            (p.relative_to(context.folder) if p.is_relative_to(context.folder) else p).as_posix(): p for p in found
        }
        return dict(sorted(keyed.items(), key=lambda item: re.sub(r"\d+", lambda digits: digits[0].zfill(20), item[0])))

    def check(self, context: SourceContext) -> None:
        if not self.files(context):
            raise InputError(
                f"path = {', '.join(self.path)} under [sources.{context.name}] matches no file. "
                f"Correct it; it is relative to {context.folder}."
            )

    def would_read(self, context: SourceContext, path: Path) -> bool:
        for pattern in self.path if self._is_data(path.name) else ():
            parts = Path(pattern).expanduser().parts
            fixed = next((index for index, part in enumerate(parts) if re.search(r"[*?[]", part)), len(parts))
            root, wild = context.folder.joinpath(*parts[:fixed]).resolve(), parts[fixed:]
            if not wild and root in (path, path.parent):
                return True
            if wild and path.is_relative_to(root):
                below = path.relative_to(root).parts
                deep_enough = "**" in wild or (len(below) == len(wild) and all(map(fnmatch, below, wild)))
                if deep_enough and fnmatch(path.name, wild[-1]):
                    return True
        return False

    def piece_keys(self, context: SourceContext) -> set[str]:
        return set(self.files(context))
