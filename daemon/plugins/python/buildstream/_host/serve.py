"""The worker's main loop."""

from __future__ import annotations

import os
import select
import signal
import sys
import threading
from typing import IO, Callable

from .._exceptions import BstError
from . import channel, elements, loading, locks, observe, origins, sources
from .bugs import as_plugin_error

#: The handler for each call, by the name that the daemon sends.
_CALLS: dict[str, Callable[..., object]] = {
    "describe": loading.describe,
    "configure_source": sources.configure_source,
    "is_cached": sources.is_cached,
    "source_info": sources.source_info,
    "fetch": sources.fetch,
    "track": sources.track,
    "stage": sources.stage,
    "configure_mirror": sources.configure_mirror,
    "mirror_url": sources.mirror_url,
    "origin": origins.pinned_origin,
    "followed": origins.tracking_target,
    "track_to": origins.track_to_commit,
    "configure_element": elements.configure_element,
    "script": elements.generate_script,
    "configure_sandbox": elements.configure_sandbox,
    "stage_element": elements.stage_element,
    "assemble": elements.assemble,
}


def serve(reader: IO[bytes]) -> None:
    channel.connect(reader)
    threading.Thread(target=_end_with_daemon, args=(reader.fileno(),), daemon=True).start()
    observe.install()
    locks.install()
    while request := channel.receive():
        try:
            with observe.observed(request["observe"]):
                result = _CALLS[request["call"]](**request["arguments"])
                loading.report_late_imports()
            _flush()
            channel.send({"ok": result})
        except Exception as error:
            _flush()
            failure = error if isinstance(error, BstError) else as_plugin_error(error)
            channel.send({"error": channel.serialize_error(failure)})


def _flush() -> None:
    sys.stdout.flush()
    sys.stderr.flush()


def _end_with_daemon(socket: int) -> None:
    """Ends this process and the commands that it started, even while a plugin is busy."""
    waiting = select.poll()
    waiting.register(socket, select.POLLHUP)
    waiting.poll()
    os.killpg(0, signal.SIGKILL)
