"""Exceptions that a plugin did not mean to raise."""

from __future__ import annotations

import traceback

from .._exceptions import PluginError
from .loading import is_plugin_file


def as_plugin_error(error: Exception, reason: str = "plugin-exception") -> PluginError:
    """Wraps an exception in an error that names the plugin's last line and has the traceback as detail."""
    frames = [
        frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith("<")
    ]
    own = [frame for frame in frames if is_plugin_file(frame.filename)] or frames
    place = f" at {own[-1].filename}:{own[-1].lineno}" if own else ""
    detail = "".join(traceback.format_list(frames)) or None
    return PluginError(
        f"The plugin raised {type(error).__name__}{place}: {error}", reason=reason, detail=detail
    )
