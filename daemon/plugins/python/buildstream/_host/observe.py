"""Telling the daemon what a plugin is about to read, so that it knows when a result is out of date."""

from __future__ import annotations

import functools
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Callable

from .channel import ask

_STARTS_PROGRAM = {"os.system", "os.exec", "os.posix_spawn", "os.spawn", "os.fork", "socket.connect"}
_STANDARD_LIBRARY = os.path.dirname(os.__file__)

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
            report_path("listing", "." if arguments[0] is None else arguments[0])
    elif (
        event == "subprocess.Popen"
        and list(arguments[1][1:]) == ["--version"]
        and "/" in os.fsdecode(arguments[0])
    ):
        report_path("contents", arguments[0])
    elif event == "subprocess.Popen" or event in _STARTS_PROGRAM:
        # What another program or host reads cannot be observed.
        _report("anything", "")


def _wrap_with_report(
    report: Callable[[Any], None], function: Callable[..., Any], position: int
) -> Callable[..., Any]:
    @functools.wraps(function)
    def wrapper(*arguments: Any, **options: Any) -> Any:
        if len(arguments) > position:
            report(arguments[position])
        return function(*arguments, **options)

    return wrapper


def install() -> None:
    sys.addaudithook(_audit)
    # These raise no audit event.
    for name in ("stat", "lstat", "access", "readlink"):
        original = getattr(os, name)
        wrapper = _wrap_with_report(functools.partial(report_path, "presence"), original, 0)
        setattr(os, name, wrapper)
        for support in (
            os.supports_dir_fd,
            os.supports_fd,
            os.supports_follow_symlinks,
            os.supports_effective_ids,
        ):
            if original in support:
                support.add(wrapper)
    environment: Any = type(os.environ)
    environment.__getitem__ = _wrap_with_report(
        lambda name: report_variable(os.fsdecode(name)), environment.__getitem__, 1
    )
