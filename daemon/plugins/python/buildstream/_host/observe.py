"""Telling the daemon what a plugin is about to read, so that it knows when a result is out of date."""

from __future__ import annotations

import functools
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any, Callable

from .channel import ask

_STARTS_PROGRAM = {"os.system", "os.exec", "os.posix_spawn", "os.spawn", "os.fork", "socket.connect"}
_STANDARD_LIBRARY = os.path.dirname(os.__file__)
#: The standard library's functions that use only the type of what they `stat`.
_TYPE_TESTS = {
    *("exists", "lexists", "isfile", "isdir", "islink", "realpath"),
    *("is_file", "is_dir", "is_symlink", "is_junction", "resolve"),
}
_readlink = os.readlink

#: What has been reported in this call; None while nothing is being observed.
_reported: set[tuple[str, str]] | None = None


@contextmanager
def _reporting_to(reported: set[tuple[str, str]] | None) -> Iterator[None]:
    global _reported
    outer, _reported = _reported, reported
    try:
        yield
    finally:
        _reported = outer


def observed(wanted: bool) -> Any:
    return _reporting_to(set() if wanted else None)


def unobserved() -> Any:
    return _reporting_to(None)


def _report(aspect: str, subject: str) -> None:
    if _reported is not None and (aspect, subject) not in _reported:
        _reported.add((aspect, subject))
        ask("observe", aspect=aspect, subject=subject)


def report_path(aspect: str, path: object) -> None:
    if _reported is not None and isinstance(path, (str, bytes, os.PathLike)):
        _report(aspect, os.path.join(os.getcwd(), os.fsdecode(path)))


def report_variable(name: str) -> None:
    _report("variable", name)


def installed_modules() -> set[str]:
    """The files of the imported modules that are not Python's own."""
    files = (
        vars(module).get("__file__") for module in list(sys.modules.values()) if hasattr(module, "__dict__")
    )
    return {file for file in files if isinstance(file, str) and not _is_standard(file)}


def _is_standard(file: str) -> bool:
    return file.startswith(_STANDARD_LIBRARY) and "-packages" not in file


def _called_by_import() -> bool:
    """Whether the import system made the call. Only the files that it ends up loading are reported."""
    return sys._getframe(2).f_code.co_filename.startswith(("<frozen importlib", "<frozen zipimport"))


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if _reported is None:
        return
    if event == "open":
        if arguments[2] & os.O_ACCMODE != os.O_WRONLY and not _called_by_import():
            report_path("contents", arguments[0])
    elif event in ("os.listdir", "os.scandir"):
        if not _called_by_import():
            report_path("listing", "." if arguments[0] is None else _path_of(arguments[0]))
    elif (
        event == "subprocess.Popen"
        and list(arguments[1][1:]) == ["--version"]
        and "/" in os.fsdecode(arguments[0])
    ):
        report_path("contents", arguments[0])
    elif event == "subprocess.Popen" or event in _STARTS_PROGRAM:
        # What another program or host reads cannot be observed.
        _report("anything", "")


def _path_of(subject: object, folder: int | None = None) -> object:
    """The path for an argument of an `os` function, which may be a descriptor or relative to one."""
    if isinstance(subject, int):
        with suppress(OSError):
            path = _readlink(f"/proc/self/fd/{subject}")
            return path if path.startswith("/") else None
        return None
    if folder is not None and isinstance(subject, (str, bytes, os.PathLike)):
        return os.path.join(str(_path_of(folder)), os.fsdecode(subject))
    return subject


def _stat_aspect(caller: FrameType | None) -> str:
    """Any field of a `stat` may go into a result, unless the caller is known to want only the type."""
    while caller and _is_standard_code(caller):
        if caller.f_code.co_name in _TYPE_TESTS:
            return "presence"
        caller = caller.f_back
    return "metadata"


def _is_standard_code(frame: FrameType) -> bool:
    file = frame.f_code.co_filename
    return file.startswith("<frozen ") or _is_standard(file)


class _PathFunction:
    """Stands in for a function of `os` that takes a path. Like that, it does not bind as a method."""

    def __init__(self, function: Callable[..., Any], aspect: str | None) -> None:
        """With no `aspect`, the function is a kind of `stat`."""
        functools.update_wrapper(self, function)
        self.function, self.aspect = function, aspect

    def __call__(self, /, *arguments: Any, **options: Any) -> Any:
        if _reported is not None:
            subject = arguments[0] if arguments else options.get("path", options.get("fd"))
            aspect = self.aspect or _stat_aspect(sys._getframe(1))
            report_path(aspect, _path_of(subject, options.get("dir_fd")))
        return self.function(*arguments, **options)


class _Entry:
    """An `os.DirEntry` that reports what is asked of it."""

    def __init__(self, entry: os.DirEntry[Any], folder: int | None) -> None:
        self._entry, self._folder = entry, folder
        self.name, self.path = entry.name, entry.path

    def __fspath__(self) -> Any:
        return self.path

    def __getattr__(self, name: str) -> Any:
        method = getattr(self._entry, name)
        report_path("presence" if name in _TYPE_TESTS else "metadata", _path_of(self.path, self._folder))
        return method


class _Entries:
    """The iterator of `os.scandir`."""

    def __init__(self, entries: Any, folder: int | None) -> None:
        self._entries, self._folder, self.close = entries, folder, entries.close

    def __iter__(self) -> _Entries:
        return self

    __enter__ = __iter__

    def __next__(self) -> _Entry:
        return _Entry(next(self._entries), self._folder)

    def __exit__(self, *_: object) -> None:
        self.close()


def _observed_scandir(scandir: Callable[..., Any], path: Any = None) -> Any:
    entries = scandir(path)
    return entries if _reported is None else _Entries(entries, path if isinstance(path, int) else None)


def _observed_open(open_path: Callable[..., int], path: Any, flags: int, *more: Any, **options: Any) -> int:
    """The audit event for `os.open` leaves out `dir_fd`."""
    if _reported is not None and options.get("dir_fd") is not None and flags & os.O_ACCMODE != os.O_WRONLY:
        report_path("contents", _path_of(path, options["dir_fd"]))
    return open_path(path, flags, *more, **options)


def install() -> None:
    sys.addaudithook(_audit)
    # What these read raises no audit event.
    wrappers: dict[str, Callable[..., Any]] = {
        "stat": _PathFunction(os.stat, None),
        "lstat": _PathFunction(os.lstat, None),
        "fstat": _PathFunction(os.fstat, None),
        "access": _PathFunction(os.access, "presence"),
        "readlink": _PathFunction(os.readlink, "metadata"),
        "scandir": functools.partial(_observed_scandir, os.scandir),
        "open": functools.partial(_observed_open, os.open),
    }
    supports = (os.supports_dir_fd, os.supports_fd, os.supports_follow_symlinks, os.supports_effective_ids)
    for name, wrapper in wrappers.items():
        for support in supports:
            if getattr(os, name) in support:
                support.add(wrapper)
        setattr(os, name, wrapper)

    environment: Any = type(os.environ)
    look_up = environment.__getitem__

    def observed_look_up(variables: object, name: Any) -> Any:
        report_variable(os.fsdecode(name))
        return look_up(variables, name)

    environment.__getitem__ = observed_look_up
