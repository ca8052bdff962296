"""Files inside zip archives, read in place."""

import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from types import SimpleNamespace
from typing import cast

from mcp_clearing.errors import InputError
from mcp_clearing.tables.problems import listed

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError)


@dataclass(frozen=True)
class _Member:
    """As much of a `Path` as the readers use, so that their messages name the archive and the file in it."""

    archive: Path
    entry: zipfile.ZipInfo

    @property
    def name(self) -> str:
        return PurePosixPath(self.entry.filename).name

    def is_file(self) -> bool:
        return True

    def stat(self) -> SimpleNamespace:
        return SimpleNamespace(st_size=self.entry.file_size)

    def read_bytes(self) -> bytes:
        try:
            with zipfile.ZipFile(self.archive) as archive:
                return archive.read(self.entry)
        except _DAMAGE as error:
            raise InputError(f"{self}: cannot be unpacked ({error})") from error

    def __str__(self) -> str:
        return f"{self.archive}/{self.entry.filename}"


def is_archive(path: Path) -> bool:
    return path.suffix.lower() == ".zip" and path.is_file()


def members(path: Path) -> list[Path]:
    """The files of an archive, without the hidden ones that some systems add."""
    try:
        with zipfile.ZipFile(path) as archive:
            files = [_Member(path, entry) for entry in archive.infolist() if not entry.is_dir()]
    except _DAMAGE as error:
        raise InputError(f"{path}: not a zip archive, or one that is cut short ({error})") from error
    return [cast(Path, file) for file in files if not file.name.startswith(".")]


def unzipped(path: Path) -> Path:
    """The file itself or, if it is an archive, the one file in it."""
    if not is_archive(path):
        return path
    files = members(path)
    if len(files) != 1:
        raise InputError(f"{path}: expected one file in it, but found {listed(f.name for f in files) or 'none'}")
    return files[0]
