"""The socket to the daemon: one JSON value a line.

The daemon makes a call, the worker asks any number of questions, and then it answers the call.
"""

from __future__ import annotations

import json
import os
import threading
from enum import Enum
from typing import IO, Any

from .. import _exceptions as errors
from ..exceptions import ErrorDomain, LoadErrorReason

_lock = threading.RLock()
_reader: IO[bytes]

_ERROR_TYPES: dict[str, type[errors.BstError]] = {
    "element": errors.ElementError,
    "load": errors.LoadError,
    "plugin": errors.PluginError,
    "sandbox": errors.SandboxError,
    "source": errors.SourceError,
    "virtual-fs": errors.DirectoryError,
}


def connect(reader: IO[bytes]) -> None:
    global _reader
    _reader = reader


def receive() -> Any:
    """None once the daemon has closed its end."""
    line = _reader.readline()
    return json.loads(line) if line else None


def send(message: object) -> None:
    data = memoryview(json.dumps(message, separators=(",", ":"), default=os.fspath).encode() + b"\n")
    while data:
        data = data[os.write(_reader.fileno(), data) :]


def ask(question: str, /, **arguments: object) -> Any:
    with _lock:
        send({"ask": {"is": question, **arguments}})
        reply = receive()
    if reply is None:
        os._exit(1)
    if "error" in reply:
        raise _deserialize_error(reply["error"])
    return reply["ok"]


def _wire_name(name: object) -> str | None:
    if isinstance(name, Enum):
        return name.name.lower().replace("_", "-")
    return None if name is None else str(name)


def serialize_error(error: errors.BstError) -> dict[str, Any]:
    return {
        "domain": _wire_name(error.domain),
        "reason": _wire_name(error.reason),
        "message": str(error),
        "detail": _wire_name(error.detail),
        "hint": error.hint,
        "place": error.place,
        "temporary": bool(error.temporary),
        "collect": error.collect,
    }


def _deserialize_error(sent: dict[str, Any]) -> errors.BstError:
    """The exception that a plugin expects for one of the daemon's errors."""
    reason: Any = sent["reason"]
    from_command = reason in ("command-failed", "missing-command")
    error_type = (
        errors.SandboxCommandError if from_command else _ERROR_TYPES.get(sent["domain"], errors.BstError)
    )
    error = error_type(sent["message"], reason=reason)
    error.domain = ErrorDomain[sent["domain"].upper().replace("-", "_")]
    if error.domain is ErrorDomain.LOAD:
        error.reason = next((known for known in LoadErrorReason if _wire_name(known) == reason), reason)
    error.detail, error.hint, error.place = sent["detail"], sent["hint"], sent["place"]
    error.temporary = sent["temporary"]
    return error
