"""The daemon's calls about sources and mirrors."""

from __future__ import annotations

import json
import tempfile
from collections.abc import Iterable
from typing import Any, Callable, TypeVar

from .._exceptions import BstError, SourceError
from ..node import _node_from_daemon
from ..plugin import _messages_muted
from ..source import AliasSubstitution, Source
from ..sourceinfo import SourceInfo
from ..sourcemirror import SourceMirror
from ..storage import Directory
from .bugs import as_plugin_error
from .channel import ask
from .loading import plugin_class
from .locks import retry_while_locked

T = TypeVar("T")
Spec = dict[str, Any]


class CoreSource(Source):
    """A source of one of the daemon's own kinds, as an element plugin may look at it."""

    def __init__(self, spec: Spec) -> None:
        self._bstd_spec, self._bstd_through, self._bstd_checked_urls = spec, None, set()
        vars(self).update(spec["attributes"], name=spec["name"])

    def mark_download_url(self, url: str, *, primary: bool = True) -> None:
        pass

    def get_ref(self) -> Any:
        return vars(self).get("ref")

    def collect_source_info(self) -> Iterable[SourceInfo]:
        return [SourceInfo._deserialize(fields) for fields in self._bstd_spec["info"]]


def create_source(spec: Spec, through: tuple[str, AliasSubstitution] | None = None) -> Source:
    with _messages_muted():
        if "plugin" not in spec:
            return CoreSource(spec)
        source = _create_and_preflight(spec, through)
        # Some plugins set attributes in get_unique_key() that they use later.
        _key(source)
        return source


def _create_and_preflight(spec: Spec, through: tuple[str, AliasSubstitution] | None = None) -> Source:
    source: Source = plugin_class(spec["plugin"])(spec, through)
    try:
        source.preflight()
    except BstError as error:
        error.args, error.domain = (f"{source}: {error}",), SourceError.DOMAIN
        raise
    return source


def _create_mirror(spec: Spec) -> SourceMirror:
    mirror: SourceMirror = plugin_class(spec["plugin"])(spec)
    return mirror


def _substitution(sent: Spec) -> AliasSubstitution:
    replacement = sent["prefix"] if "prefix" in sent else _create_mirror(sent["mirror"])
    return AliasSubstitution(sent.get("alias", ""), sent.get("alias_url", ""), replacement)


def _try_each_mirror(
    source: Source, alias: str, tracking: bool, attempt: Callable[[AliasSubstitution | None], T]
) -> T:
    """Tries each URL that can stand for `alias` until one works.

    If none does it raises the last error, but for those of mirrors that were expected to fail.
    """
    choices = source._ask_project("substitutes", alias=alias, tracking=tracking) if alias else None
    if not choices:
        return attempt(None)
    errors: list[BstError] = []
    for choice in choices:
        try:
            result = attempt(_substitution(choice["substitute"]))
        except BstError as error:
            if error.temporary:
                ask("mirror-failed", mirror=choice["mirror"], message=f"{error} {error.detail or ''}")
            if not (errors and choice["keeps_failing"]):
                errors.append(error)
            if choice is not choices[-1]:
                source.log(f"Trying the next mirror after: {error}", detail=error.detail)
        else:
            ask("mirror-succeeded", mirror=choice["mirror"])
            return result
    raise errors[-1]


def _with_substitution(source: Source, substitution: AliasSubstitution | None) -> Source:
    return (
        create_source(source._bstd_spec, (source._bstd_primary_alias, substitution))
        if substitution
        else source
    )


def _export_to_temp_folder(directory: Directory) -> str:
    folder: str = tempfile.mkdtemp(dir=ask("scratch"))
    directory._ask("export", to=folder)
    return folder


def _previous_sources_argument(source: Source, wanted: bool) -> dict[str, Any]:
    if not wanted:
        return {}
    return {
        "previous_sources_dir": Directory(0)
        if source.BST_STAGE_VIRTUAL_DIRECTORY
        else _export_to_temp_folder(Directory(0))
    }


def _key(source: Source) -> list[Any]:
    """The unique key in a list, since it may itself be None; empty while there is no ref."""
    return [source.get_unique_key()] if source.is_resolved() else []


def _key_text(key: list[Any]) -> str:
    return json.dumps(key, sort_keys=True, default=str)


def configure_source(spec: Spec) -> dict[str, Any]:
    source = _create_and_preflight(spec)
    key = _key(source)
    return {
        "key": key,
        "content_key": _key_text(key) if source._bstd_uses_cache else None,
        "ignored_ref": None if source._bstd_ignored_ref is None else str(source._bstd_ignored_ref),
        "previous_to_track": bool(source.BST_REQUIRES_PREVIOUS_SOURCES_TRACK),
        "previous_to_fetch": bool(source.BST_REQUIRES_PREVIOUS_SOURCES_FETCH),
        "previous_to_stage": bool(source.BST_REQUIRES_PREVIOUS_SOURCES_STAGE),
    }


def is_cached(spec: Spec) -> bool:
    source = create_source(spec)
    try:
        return bool(retry_while_locked(source.is_cached))
    except SourceError:
        raise
    except Exception as error:
        raise as_plugin_error(error, reason="source-bug") from error


def source_info(spec: Spec) -> list[dict[str, Any]]:
    infos = [info.serialize() for info in create_source(spec).collect_source_info() or ()]
    for fields in infos:
        # BuildStream shows these as Python prints them, even None.
        if extra := fields.get("extra-data"):
            fields["extra-data"] = {name: str(value) for name, value in extra.items()}
    return infos


def fetch(spec: Spec) -> None:
    source = create_source(spec)
    previous = _previous_sources_argument(source, source.BST_REQUIRES_PREVIOUS_SOURCES_FETCH)
    fetchers = source.get_source_fetchers()
    if not fetchers:
        _try_each_mirror(
            source,
            source._bstd_primary_alias,
            False,
            lambda mirror: _with_substitution(source, mirror).fetch(**previous),
        )
    # A generator may find further fetchers in what the earlier ones have fetched.
    for fetcher in fetchers or ():
        _try_each_mirror(source, fetcher._bstd_marked_alias, False, fetcher.fetch)


def track(spec: Spec, entry: Spec) -> dict[str, Any] | str:
    source = create_source(spec)
    previous = _previous_sources_argument(source, source.BST_REQUIRES_PREVIOUS_SOURCES_TRACK)
    old = source.get_ref()
    new = _try_each_mirror(
        source,
        source._bstd_primary_alias,
        True,
        lambda mirror: _with_substitution(source, mirror).track(**previous),
    )
    return apply_tracked_ref(source, old, new, entry)


def apply_tracked_ref(source: Source, old: Any, new: Any, entry: Spec) -> dict[str, Any] | str:
    """Gives the source the ref that tracking found, and describes the change."""
    if new is None or new == old:
        return "untrackable" if old is None else "unchanged"
    source.info(f"Found new revision: {new}")
    node = _node_from_daemon(entry)
    source.set_ref(new, node)
    return {"changed": {"reference": new, "entry": node.strip_node_info(), "key": _key(source)}}


def stage(spec: Spec, workspace: str | None, content_key: str | None) -> int | None:
    """Adds the source's files to the call's tree, or to a workspace's folder. Returns the resulting tree."""
    source = create_source(spec)
    # BuildStream stages the files that were stored for the key. This instance has stored them anew.
    if content_key is not None and content_key != _key_text(_key(source)):
        error = SourceError(f"{source}: Its files have changed since the project was loaded")
        error.hint = "Run the command again."
        raise error
    source.validate_cache()
    if source.BST_STAGE_VIRTUAL_DIRECTORY:
        (source.init_workspace_directory if workspace else source.stage_directory)(Directory(0))
        return 0
    if workspace:
        source.init_workspace(workspace)
        return None
    folder = _export_to_temp_folder(Directory(0))
    source.stage(folder)
    return int(ask("capture", folder=folder, consume=True))


def configure_mirror(spec: Spec) -> list[str]:
    return _create_mirror(spec)._bstd_supported_aliases


def mirror_url(substitute: Spec, url: str) -> tuple[str, bool]:
    """The full URL, and whether it takes a bearer token."""
    access: dict[str, Any] = {}
    return _substitution(substitute)._apply(url, access), access.get("http-auth") == "bearer"
