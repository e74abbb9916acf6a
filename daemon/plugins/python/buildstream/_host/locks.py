"""Makes a plugin's `threading` locks hold between workers.

BuildStream runs all jobs as threads of one process, so a plugin may guard its downloads with a lock that
it keeps in a module or a class. Here each job has a process, and so its own copy of that lock. The copies
are matched by the place where the plugin keeps them, such as `helpers.py LOCKS '/some/mirror'`, and each
takes a file lock of that name as well. Locks under different keys of a table stay independent, and a lock
that no module leads to is left to its own process.

The files are in the source directory, since all who share that must share the locks. One exists only
while it is held, or after its holder was killed; the kernel has released it then.
"""

from __future__ import annotations

import fcntl
import gc
import hashlib
import os
import sys
import threading
import time
import types
import weakref
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Callable, TypeVar

from .._exceptions import BstError
from .channel import ask
from .loading import is_plugin_file
from .observe import unobserved

T = TypeVar("T")

_FILE_PREFIX = ".bstd-lock-"
_POLL_SECONDS = 0.05
#: How long `retry_while_locked` goes on.
_RETRY_SECONDS = 10


def _flock(descriptor: int, deadline: float | None) -> bool:
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if deadline is None else fcntl.LOCK_NB))
            return True
        except BlockingIOError:
            if deadline is None or time.monotonic() >= deadline:
                return False
            time.sleep(_POLL_SECONDS)


class _FileLock:
    """Excludes other processes. This one may take it any number of times."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.guard = threading.Lock()
        self.holders = 0
        self.descriptor: int | None = None

    def acquire(self, deadline: float | None) -> bool:
        if not self.guard.acquire(timeout=-1 if deadline is None else max(0, deadline - time.monotonic())):
            return False
        try:
            # A folder that cannot be written holds nothing to guard.
            with suppress(OSError):
                if not self.holders and not self.lock_file(deadline):
                    return False
            self.holders += 1
            return True
        finally:
            self.guard.release()

    def lock_file(self, deadline: float | None) -> bool:
        while self.descriptor is None:
            descriptor = os.open(self.path, os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW, 0o666)
            try:
                if not _flock(descriptor, deadline):
                    return False
                # The last holder removes the file, and a lock on that one excludes nobody.
                with unobserved(), suppress(FileNotFoundError):
                    if os.path.samestat(os.fstat(descriptor), os.lstat(self.path)):
                        self.descriptor = descriptor
            finally:
                if self.descriptor is None:
                    os.close(descriptor)
        return True

    def release(self) -> None:
        with self.guard:
            self.holders -= 1
            if not self.holders and self.descriptor is not None:
                with suppress(OSError):
                    os.unlink(self.path)
                # A forked process may have the descriptor too.
                fcntl.flock(self.descriptor, fcntl.LOCK_UN)
                os.close(self.descriptor)
                self.descriptor = None


_file_locks: dict[str, _FileLock] = {}


class _PluginLock:
    """A lock that a plugin's code made in `module`."""

    def __init__(self, local: Any, module: dict[str, Any]) -> None:
        self._local = local
        self._module = module
        self._looked_up = False
        self._shared: _FileLock | None = None

    def acquire(self, blocking: bool = True, timeout: float = -1) -> bool:
        deadline = None if blocking and timeout < 0 else time.monotonic() + max(timeout, 0)
        if not self._local.acquire(blocking, timeout):
            return False
        if not self._looked_up:
            self._looked_up = True
            if (place := _place_of(self, self._module)) and (folder := ask("lock-folder")):
                name = hashlib.sha256(place.encode(errors="backslashreplace")).hexdigest()
                path = os.path.join(folder, _FILE_PREFIX + name)
                self._shared = _file_locks.setdefault(path, _FileLock(path))
        if self._shared and not self._shared.acquire(deadline):
            self._local.release()
            return False
        return True

    def release(self) -> None:
        self._local.release()
        if self._shared:
            self._shared.release()

    __enter__ = acquire

    def __exit__(self, *_: object) -> None:
        self.release()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._local, name)


def _is_plugin_module(variables: dict[str, Any]) -> bool:
    file = variables.get("__file__")
    return isinstance(file, str) and is_plugin_file(file)


def _is_plugin_class(found: type) -> bool:
    return _is_plugin_module(getattr(sys.modules.get(found.__module__), "__dict__", {}))


def _label(key: object) -> str:
    """Text for a key that is the same in every process. Keys that have none share the empty text."""
    if isinstance(key, (tuple, list)):
        return repr([_label(part) for part in key])
    return repr(key) if isinstance(key, (str, bytes, int, os.PathLike)) else ""


def _members(holder: Any) -> Iterator[tuple[object, object]]:
    """What a value of a plugin holds, each with its key."""
    if isinstance(holder, (dict, weakref.WeakValueDictionary)):
        yield from list(holder.items())
    elif isinstance(holder, (list, tuple)):
        yield from enumerate(holder)
    elif isinstance(holder, types.FunctionType):
        if _is_plugin_module(holder.__globals__):
            yield "defaults", holder.__defaults__
            yield "closure", [gc.get_referents(cell) for cell in holder.__closure__ or ()]
    elif isinstance(holder, (staticmethod, classmethod)):
        yield "function", holder.__func__
    elif isinstance(holder, type):
        if _is_plugin_class(holder):
            yield from list(vars(holder).items())
    elif hasattr(type(holder), "cache_info"):
        # A function under `functools.lru_cache`: each result follows its arguments, or is in a table.
        parts = gc.get_referents(holder)
        yield from zip([None, *parts], parts)
    elif isinstance(holder, types.SimpleNamespace) or _is_plugin_class(type(holder)):
        yield from list(getattr(holder, "__dict__", {}).items())


def _place_of(lock: _PluginLock, maker: dict[str, Any]) -> str | None:
    """The shortest way to `lock` from the module that made it, or else from another of the plugins'."""
    modules = [getattr(module, "__dict__", {}) for module in list(sys.modules.values())]
    others = sorted(filter(_is_plugin_module, modules), key=lambda module: str(module["__file__"]))
    #: Holds the values too, so that no id is used twice.
    seen: dict[int, object] = {}
    for module in (maker, *others):
        pending: deque[tuple[str, object]] = deque([(os.path.basename(module["__file__"]), module)])
        while pending:
            place, value = pending.popleft()
            if value is lock:
                return place
            if id(value) not in seen:
                seen[id(value)] = value
                pending.extend((f"{place} {_label(key)}", member) for key, member in _members(value))
    return None


def _for_plugins(original: Any) -> type:
    """A stand-in for `threading.Lock` or `RLock`, which gives all but plugins the real thing."""
    real = type(original())

    class Maker(type):
        def __call__(cls) -> Any:
            caller = sys._getframe(1).f_globals
            return _PluginLock(original(), caller) if _is_plugin_module(caller) else original()

        def __instancecheck__(cls, lock: object) -> bool:
            return isinstance(lock._local if isinstance(lock, _PluginLock) else lock, real)

    return Maker(real.__name__, (), {})


def install() -> None:
    for name in ("Lock", "RLock"):
        setattr(threading, name, _for_plugins(getattr(threading, name)))


def _is_any_held() -> bool:
    folder = ask("lock-folder")
    with unobserved(), suppress(OSError):
        for name in os.listdir(folder) if folder else ():
            if name.startswith(_FILE_PREFIX):
                with suppress(OSError), open(os.path.join(folder, name), "r+b") as file:
                    if not _flock(file.fileno(), deadline=0):
                        return True
    return False


def retry_while_locked(read: Callable[[], T]) -> T:
    """Calls `read`, and again if it crashes while another worker holds a lock.

    Plugins look at their downloads without taking the lock, and so may meet one that is half made.
    """
    deadline = time.monotonic() + _RETRY_SECONDS
    while True:
        try:
            return read()
        except BstError:
            raise
        except Exception:
            if time.monotonic() > deadline or not _is_any_held():
                break
        time.sleep(_POLL_SECONDS)
    # The lock may have been released only just now.
    return read()
