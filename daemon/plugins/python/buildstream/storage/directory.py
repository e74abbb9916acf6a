"""Directories that live in the daemon's memory."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, TYPE_CHECKING, Any, Callable

from .._exceptions import DirectoryError
from .._host.channel import ask
from .._host.observe import report_path
from ..types import FastEnum
from ..utils import BST_ARBITRARY_TIMESTAMP, FileListResult

if TYPE_CHECKING:
    from tarfile import TarFile

__all__ = ["Directory", "DirectoryError", "FileStat", "FileType"]


class FileType(FastEnum):
    DIRECTORY = 1
    REGULAR_FILE = 2
    SYMLINK = 3

    def __str__(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass
class FileStat:
    file_type: FileType
    executable: bool = False
    size: int = 0
    mtime: float = BST_ARBITRARY_TIMESTAMP


@dataclass(frozen=True)
class Digest:
    """The fields of the Remote Execution API's message."""

    hash: str
    size_bytes: int


class Directory:
    """A folder in one of the daemon's trees. Paths are relative to it."""

    def __init__(self, tree: int, path: str = "") -> None:
        self._tree = tree
        self._path = path

    def __str__(self) -> str:
        return f"[CAS:/{self._path}]"

    def __iter__(self) -> Iterator[str]:
        yield from self._ask("names")

    def __len__(self) -> int:
        return len(self._ask("names"))

    def _within(self, path: str) -> str:
        if path.startswith("/"):
            raise ValueError(f"'{path}' must be a relative path")
        return f"{self._path}/{path}"

    def _ask(self, operation: str, path: str = "", **arguments: object) -> Any:
        return ask(
            "directory", tree=self._tree, path=self._within(path), operation={"is": operation, **arguments}
        )

    def _entry(self, path: str, wanted: FileType) -> Any:
        entry = self._ask("entry", path, follow=False)
        if entry["type"] != wanted.value:
            raise DirectoryError(f"{path} in {self} is a {FileType(entry['type'])}, not a {wanted}")
        return entry

    def _get_digest(self) -> Digest:
        """Stores the directory. It is private, but published plugins use it."""
        return Digest(*self._ask("save"))

    def _paths_to_import(self, destination: Directory) -> list[str]:
        """What an import offers to its filter, in order. A destination inside this directory is left out."""
        paths: list[str] = self._ask("paths-as-added")
        if destination._tree != self._tree or destination._path == self._path:
            return paths
        skipped = os.path.relpath(f"/{destination._path}", f"/{self._path}") + "/"
        return [path for path in paths if not f"{path}/".startswith(skipped)]

    def open_directory(self, path: str, *, create: bool = False, follow_symlinks: bool = False) -> Directory:
        return Directory(self._tree, self._ask("open", path, create=create, follow=follow_symlinks))

    def list_relative_paths(self) -> Iterator[str]:
        yield from self._ask("paths")

    def stat(self, path: str, *, follow_symlinks: bool = False) -> FileStat:
        entry = self._ask("entry", path, follow=follow_symlinks)
        return FileStat(FileType(entry["type"]), entry["executable"], entry["size"], entry["mtime"])

    def _type_of(self, path: str, follow_symlinks: bool) -> FileType | None:
        try:
            return self.stat(path, follow_symlinks=follow_symlinks).file_type
        except DirectoryError:
            return None

    def exists(self, path: str, *, follow_symlinks: bool = False) -> bool:
        return self._type_of(path, follow_symlinks) is not None

    def isfile(self, path: str, *, follow_symlinks: bool = False) -> bool:
        return self._type_of(path, follow_symlinks) is FileType.REGULAR_FILE

    def isdir(self, path: str, *, follow_symlinks: bool = False) -> bool:
        return self._type_of(path, follow_symlinks) is FileType.DIRECTORY

    def islink(self, path: str, *, follow_symlinks: bool = False) -> bool:
        return self._type_of(path, follow_symlinks) is FileType.SYMLINK

    def file_digest(self, path: str) -> str:
        return str(self._entry(path, FileType.REGULAR_FILE)["hash"])

    def readlink(self, path: str) -> str:
        return str(self._entry(path, FileType.SYMLINK)["target"])

    def remove(self, path: str, *, recursive: bool = False) -> None:
        self._ask("remove", path, recursive=recursive)

    def rename(self, src: str, dest: str) -> None:
        self._ask("rename", src, to=self._within(dest))

    @contextmanager
    def open_file(self, path: str, *, mode: str = "r") -> Iterator[IO[Any]]:
        """Opens a file to read, or a new one that is put at `path`, with its mode, when the block ends."""
        if mode not in ("r", "rb", "w", "wb", "w+", "w+b", "x", "xb", "x+", "x+b"):
            raise ValueError(f"Unsupported mode: {mode}")
        encoding = None if "b" in mode else "utf-8"
        if "r" in mode:
            self._entry(path, FileType.REGULAR_FILE)
            with open(self._ask("blob", path), mode, encoding=encoding) as file:
                yield file
            return
        self.open_directory(os.path.dirname(path))
        if self.exists(path) and ("x" in mode or not self.isfile(path)):
            raise DirectoryError(f"{path} already exists in {self}")
        with tempfile.NamedTemporaryFile(
            mode.replace("x", "w"), encoding=encoding, dir=ask("scratch")
        ) as draft:
            os.chmod(draft.name, 0o644)
            yield draft
            draft.flush()
            self._ask("put", path, file=draft.name)

    def import_single_file(self, external_pathspec: str) -> FileListResult:
        report_path("contents", external_pathspec)
        holder = Directory(ask("capture", folder=None))
        holder._ask("put", os.path.basename(external_pathspec), file=os.path.abspath(external_pathspec))
        return self.import_files(holder) or FileListResult()

    def import_files(
        self,
        external_pathspec: Directory | str,
        *,
        filter_callback: Callable[[str], bool] | None = None,
        collect_result: bool = True,
    ) -> FileListResult | None:
        """Merges in another directory, or a folder of the host."""
        source = external_pathspec
        if not isinstance(source, Directory):
            source = Directory(ask("capture", folder=os.path.abspath(source)))
        only = filter_callback and list(filter(filter_callback, source._paths_to_import(self)))
        result = self._ask("import", tree=source._tree, source=source._path, only=only, report=collect_result)
        return FileListResult(**result) if collect_result else None

    def export_to_tar(
        self, tarfile: TarFile, destination_dir: str, mtime: int = BST_ARBITRARY_TIMESTAMP
    ) -> None:
        from tarfile import DIRTYPE, SYMTYPE, TarInfo

        for name in sorted(self):
            entry = self._ask("entry", name, follow=False)
            member = TarInfo(os.path.join(destination_dir, name))
            member.mtime, member.mode = mtime, 0o755 if entry["executable"] else 0o644
            if entry["type"] == FileType.REGULAR_FILE.value:
                member.size = entry["size"]
                with open(self._ask("blob", name), "rb") as file:
                    tarfile.addfile(member, file)
            elif entry["type"] == FileType.SYMLINK.value:
                member.type, member.mode, member.linkname = SYMTYPE, 0o777, entry["target"]
                tarfile.addfile(member)
            else:
                member.type = DIRTYPE
                tarfile.addfile(member)
                self.open_directory(name).export_to_tar(tarfile, member.name, mtime)
