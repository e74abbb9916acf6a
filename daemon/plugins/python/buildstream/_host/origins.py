"""The daemon's calls about what a Remote Asset server can do in place of a source.

The plugin API does not say what a git kind stages or how it writes a ref, so those are known by name.
"""

from __future__ import annotations

import re
from typing import Any

from ..downloadablefilesource import DownloadableFileSource
from ..node import _node_from_daemon
from ..source import Source
from .sources import Spec, apply_tracked_ref, create_source

_FETCH_METHODS = ("fetch", "get_source_fetchers", "is_cached", "_ensure_mirror")
_PLAIN_BRANCH = re.compile(r"(?:refs/heads/|(?!refs/|HEAD$))(\w[\w./+-]*)")


def _overrides(source: Source, base: type[Source], method: str) -> bool:
    return getattr(type(source), method) is not getattr(base, method)


def _plain_commit(source: Source) -> str | None:
    """The commit, if the source stages a checkout alone. With tags, `git` adds a repository to it."""
    ref = source.get_ref() if source.get_kind() == "git" else None
    if not isinstance(ref, tuple) or ref[1:] != ([],):
        return None
    infos = [info.serialize() for info in source.collect_source_info() or ()]
    if [(fields["medium"], fields["version-type"]) for fields in infos] != [("git", "commit")]:
        return None
    return str(infos[0]["version"])


def pinned_origin(spec: Spec) -> tuple[str, dict[str, Any]] | None:
    source = create_source(spec)
    if isinstance(source, DownloadableFileSource):
        has_custom_fetch = any(
            _overrides(source, DownloadableFileSource, method) for method in _FETCH_METHODS
        )
        if has_custom_fetch or not isinstance(source.ref, str):
            return None
        return source.original_url, {"file": {"sha256": source.ref, "path": source._get_mirror_file()}}
    commit = _plain_commit(source)
    return (_node_from_daemon(spec["config"]).get_str("url"), {"commit": commit}) if commit else None


def tracking_target(spec: Spec) -> dict[str, Any] | str:
    source, config = create_source(spec), _node_from_daemon(spec["config"])
    if not _overrides(source, Source, "track"):
        return "nothing"
    if source.get_kind() not in ("git", "git_repo"):
        return "other"
    if not (track := config.get_str("track", None)):
        return "nothing"
    branch = _PLAIN_BRANCH.fullmatch(track)
    needs_tags = config.get_str("ref-format", "sha1") != "sha1" or config.get_bool("track-tags", False)
    if not branch or needs_tags or config.get_str_list("exclude", []):
        return "other"
    return {"branch": {"url": config.get_str("url"), "name": branch[1]}}


def track_to_commit(spec: Spec, commit: str, entry: Spec) -> dict[str, Any] | str:
    source = create_source(spec)
    return apply_tracked_ref(
        source, source.get_ref(), (commit, []) if source.get_kind() == "git" else commit, entry
    )
