"""Sources: what an element's files are fetched and staged by."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar

from ._exceptions import ImplError, LoadError, SourceError
from ._host.channel import ask
from ._host.observe import unobserved
from .exceptions import LoadErrorReason
from .node import MappingNode, Node, _node_from_daemon
from .plugin import Plugin
from .sourceinfo import SourceInfo, SourceInfoMedium, SourceVersionType
from .sourcemirror import SourceMirror
from .storage.directory import Digest, Directory
from .types import CoreWarnings, SourceRef

__all__ = [
    "AliasSubstitution",
    "Source",
    "SourceError",
    "SourceFetcher",
    "SourceInfo",
    "SourceInfoMedium",
    "SourceVersionType",
]

_URL_SCHEMES = ("http", "https", "ftp", "file", "git", "sftp", "ssh")


def _alias_of(url: str) -> str:
    alias, colon, _ = url.partition(":")
    return alias if colon and alias.lower() not in _URL_SCHEMES else ""


@dataclass
class AliasSubstitution:
    """One thing that can stand for an alias. Plugins only pass it on to `Source.translate_url`."""

    #: The alias as the mirror knows it, which a junction may have renamed.
    _alias: str
    _alias_url: str
    _replacement: SourceMirror | str

    def _apply(self, url: str, extra_data: dict[str, Any] | None) -> str:
        rest = url.partition(":")[2]
        if isinstance(self._replacement, str):
            return self._replacement + rest
        return self._replacement.translate_url(
            alias=self._alias, alias_url=self._alias_url, source_url=rest, extra_data=extra_data
        )


class SourceFetcher:
    """One download of a source that has several, so that each can try its own mirrors."""

    _bstd_marked_alias = ""

    def fetch(self, alias_override: AliasSubstitution | None = None, **kwargs: Any) -> None:
        raise ImplError(f"{type(self).__name__} does not implement fetch()")

    def get_source_info(self) -> SourceInfo | None:
        return None

    def mark_download_url(self, url: str) -> None:
        self._bstd_marked_alias = _alias_of(url)


class Source(Plugin):
    BST_CUSTOM_SOURCE_PROVENANCE: ClassVar[bool] = False
    BST_REQUIRES_PREVIOUS_SOURCES_TRACK: ClassVar[bool] = False
    BST_REQUIRES_PREVIOUS_SOURCES_FETCH: ClassVar[bool] = False
    BST_REQUIRES_PREVIOUS_SOURCES_STAGE: ClassVar[bool] = False
    BST_STAGE_VIRTUAL_DIRECTORY: ClassVar[bool] = False
    COMMON_CONFIG_KEYS: ClassVar[list[str]] = ["kind", "directory", "provenance"]

    _TYPE_TAG = "source"
    _bstd_uses_cache = False

    def __init__(self, spec: dict[str, Any], through: tuple[str, AliasSubstitution] | None = None) -> None:
        """With `through`, the source is set up to reach that alias by that substitution."""
        super().__init__(spec)
        self._bstd_through = through
        self._bstd_primary_alias = ""
        self._bstd_checked_urls: set[str] = set()
        self.__stated_provenance = spec["provenance"] and _node_from_daemon(spec["provenance"])
        if self.__stated_provenance is not None and self.BST_CUSTOM_SOURCE_PROVENANCE:
            raise SourceError(
                f"{self}: This kind takes its provenance in its own way, not from a 'provenance' key",
                reason="top-level-provenance-on-custom-implementation",
            )
        self._configure()
        self._bstd_ignored_ref = self.__take_stored_ref(spec["stored"]) if spec["stored"] else None
        if spec["tracked"] is not None:
            self.set_ref(spec["tracked"], Node.from_dict({}))

    def __take_stored_ref(self, stored: dict[str, Any]) -> SourceRef:
        """Replaces the inline ref with that of a refs file, and returns the inline one."""
        inline = self.get_ref()
        if inline is not None:
            self.set_ref(None, Node.from_dict({}))
        try:
            if stored["entry"]:
                self.load_ref(_node_from_daemon(stored["entry"]))
        except ImplError as error:
            message = f"{self}: This kind cannot keep its ref in project.refs"
            raise SourceError(message, reason="unsupported-load-ref") from error
        return inline

    def load_ref(self, node: MappingNode[Any]) -> None:
        raise self._not_implemented("load_ref")

    def get_ref(self) -> SourceRef:
        raise self._not_implemented("get_ref")

    def set_ref(self, ref: SourceRef, node: MappingNode[Any]) -> None:
        raise self._not_implemented("set_ref")

    def is_resolved(self) -> bool:
        return self.get_ref() is not None

    def is_cached(self) -> bool:
        raise self._not_implemented("is_cached")

    def validate_cache(self) -> None:
        """Called before staging, to refuse a download that turns out to be wrong."""

    def track(self, *, previous_sources_dir: Any = None) -> SourceRef:
        return None

    def fetch(self, *, previous_sources_dir: Any = None) -> None:
        raise self._not_implemented("fetch")

    def get_source_fetchers(self) -> Iterable[SourceFetcher]:
        return []

    def stage(self, directory: str) -> None:
        raise self._not_implemented("stage")

    def stage_directory(self, directory: Directory) -> None:
        raise self._not_implemented("stage_directory")

    def init_workspace(self, directory: str) -> None:
        self.stage(directory)

    def init_workspace_directory(self, directory: Directory) -> None:
        self.stage_directory(directory)

    def collect_source_info(self) -> Iterable[SourceInfo] | None:
        known = [info for fetcher in self.get_source_fetchers() if (info := fetcher.get_source_info())]
        if not known:
            self.warn(
                f"{self}: This kind gives no source information",
                warning_token=CoreWarnings.UNAVAILABLE_SOURCE_INFO,
            )
        return known or None

    def create_source_info(
        self,
        url: str,
        medium: SourceInfoMedium | str,
        version_type: SourceVersionType | str,
        version: str,
        *,
        version_guess: str | None = None,
        extra_data: dict[str, str] | None = None,
        provenance_node: MappingNode[Any] | None = None,
    ) -> SourceInfo:
        if provenance_node is not None:
            try:
                provenance_node.validate_keys(self._ask_project("provenance-attributes"))
            except LoadError as error:
                error.reason = LoadErrorReason.UNDEFINED_SOURCE_PROVENANCE_ATTRIBUTE
                raise
        stated = provenance_node or self.__stated_provenance
        values = {name: stated.get_str(name) for name in stated.keys()} if stated else {}  # noqa: SIM118
        homepage, issue_tracker = values.get("homepage"), values.get("issue-tracker")
        return SourceInfo(
            self.get_kind(),
            url,
            homepage,
            issue_tracker,
            stated,
            medium,
            version_type,
            version,
            version_guess,
            extra_data,
        )

    def get_project_directory(self) -> str:
        return str(self._ask_project("directory"))

    def get_mirror_directory(self) -> str:
        """Where all sources of this kind keep their downloads."""
        folder = os.path.join(self._bstd_spec["source_directory"], self.get_kind())
        with unobserved():
            os.makedirs(folder, exist_ok=True)
        return folder

    @contextmanager
    def tempdir(self) -> Iterator[str]:
        """A folder on the same file system as the downloads, which may be moved among them."""
        with tempfile.TemporaryDirectory(dir=ask("scratch-in", folder=self.get_mirror_directory())) as holder:
            folder = os.path.join(holder, "work")
            os.mkdir(folder)
            yield folder

    @contextmanager
    def _cache_directory(self, digest: Digest | None = None) -> Iterator[Directory]:
        """A new directory, or the one with that digest. It is private, but published plugins use it."""
        self._bstd_uses_cache = True
        if digest is None:
            yield Directory(ask("capture", folder=None))
        else:
            yield Directory(ask("load", digest=f"{digest.hash}/{digest.size_bytes}"))

    def mark_download_url(self, url: str, *, primary: bool = True) -> None:
        """Declares a URL that will be used. The alias of the primary one decides which mirrors are tried."""
        if primary:
            self._bstd_primary_alias = _alias_of(url)
        if url in self._bstd_checked_urls:
            return
        self._bstd_checked_urls.add(url)
        if alias := _alias_of(url):
            self._ask_project(
                "check-alias", alias=alias, kind=self.get_kind(), place=self._bstd_spec["place"]
            )
        elif not self._bstd_through:
            self.warn(
                f"{self}: Use of unaliased source download URL: {url}",
                warning_token=CoreWarnings.UNALIASED_URL,
            )

    def translate_url(
        self,
        url: str,
        *,
        alias_override: AliasSubstitution | None = None,
        primary: bool = True,
        suffix: str | None = None,
        extra_data: dict[str, Any] | None = None,
    ) -> str:
        """`url` with its alias replaced: by the mirror being tried, if there is one."""
        self.mark_download_url(url, primary=primary)
        url += suffix or ""
        if self._bstd_through and self._bstd_through[0] == _alias_of(url):
            alias_override = self._bstd_through[1]
        if alias_override:
            return alias_override._apply(url, extra_data)
        return str(self._ask_project("translate", url=url))
