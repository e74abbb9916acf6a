"""The base class of source kinds that download one file and identify it by its SHA-256.

The daemon does the transfer, with its ETags, credentials and checksum. This module reads the source's
settings, says where the file is kept, and asks the daemon for it.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

from ._host.channel import ask
from .node import MappingNode
from .source import Source, SourceError
from .sourceinfo import SourceInfo, SourceInfoMedium, SourceVersionType
from .types import SourceRef
from .utils import guess_version, url_directory_name


@dataclass(frozen=True)
class _ReleaseLabel:
    """The settings that give a download a version for people to read, such as "1.2.3"."""

    stated: str | None
    pattern: re.Pattern[str] | None

    @classmethod
    def parse(cls, config: MappingNode[Any]) -> _ReleaseLabel:
        stated, regex = (config.get_str(key, None) for key in ("version", "version-guess-pattern"))
        return cls(stated, None if regex is None else re.compile(regex))

    def key_items(self) -> list[str]:
        """The setting that is in force, if any, as it goes into the cache key."""
        settings = (self.stated, self.pattern.pattern if self.pattern else None)
        return [text for text in settings if text is not None][:1]

    def for_url(self, url: str) -> str | None:
        return self.stated or guess_version(url, pattern=self.pattern)


class DownloadableFileSource(Source):
    """A source whose ref is the SHA-256 of the file at its `url`.

    A subclass implements `stage`, and finds the file at `_get_mirror_file()`. It may read `original_url`
    (as written, with its alias), `url` (with the alias replaced), `bearer_auth` and `ref`.
    """

    COMMON_CONFIG_KEYS: ClassVar[list[str]] = [
        *Source.COMMON_CONFIG_KEYS,
        "ref",
        "url",
        "version",
        "version-guess-pattern",
    ]

    original_url: str
    url: str
    bearer_auth: bool
    ref: Any

    # The downloaded file

    def _get_mirror_file(self, sha: str | None = None) -> str:
        """The path of the download that has this checksum, by default the ref."""
        return os.path.join(self.__downloads, sha or self.ref)

    def _ensure_mirror(self, activity_name: str, expected: str | None = None) -> str:
        """Has the daemon download the file, unless the server says it is unchanged. Returns its checksum.

        The daemon refuses a file whose checksum is not `expected`.
        """
        request = {
            "url": self.url,
            "bearer_auth": self.bearer_auth,
            "folder": self.__downloads,
            "known": self.ref,
            "expected": expected,
        }
        with self.timed_activity(activity_name):
            try:
                return str(ask("download", **request))
            except SourceError as error:
                raise SourceError(f"{self}: {error}", temporary=error.temporary) from None

    def __has_file(self) -> bool:
        return os.path.isfile(self._get_mirror_file())

    def is_cached(self) -> bool:
        return self.__has_file()

    def fetch(self, *, previous_sources_dir: Any = None) -> None:
        if not self.__has_file():
            self._ensure_mirror(f"Downloading {self.url}", expected=self.ref)

    def track(self, *, previous_sources_dir: Any = None) -> SourceRef:
        checksum = self._ensure_mirror(f"Looking up the checksum of {self.url}")
        if self.ref not in (None, "", checksum):
            self.warn(
                # Scripts look for these words.
                "Potential man-in-the-middle attack!",
                detail=f"The SHA-256 of {self.url} was {self.ref} and is now {checksum}.\n"
                "If its publisher did not replace it, it may have been tampered with.",
            )
        return checksum

    # The ref

    def get_ref(self) -> Any:
        return self.ref

    def set_ref(self, ref: SourceRef, node: MappingNode[Any]) -> None:
        self.ref = ref
        node["ref"] = ref

    def load_ref(self, node: MappingNode[Any]) -> None:
        self.ref = _ref_in(node)

    # Settings, and what follows from them

    def configure(self, node: MappingNode[Any]) -> None:
        written = node.get_str("url")
        # A mirror plugin fills this in if its server wants a token.
        mirror_options: dict[str, Any] = {}
        self.original_url, self.url = written, self.translate_url(written, extra_data=mirror_options)
        self.bearer_auth = ("http-auth", "bearer") in mirror_options.items()
        self.ref = _ref_in(node)
        self.__label = _ReleaseLabel.parse(node)
        self.__downloads = os.path.join(self.get_mirror_directory(), url_directory_name(written))

    def preflight(self) -> None:
        """Checks nothing, because a download needs no tool on the host."""

    def get_unique_key(self) -> Any:
        # Subclasses append to this list. Its items and their order decide the cache key.
        return [self.original_url, self.ref, *self.__label.key_items()]

    def collect_source_info(self) -> Iterable[SourceInfo]:
        info = self.create_source_info(
            url=self.url,
            medium=SourceInfoMedium.REMOTE_FILE,
            version_type=SourceVersionType.SHA256,
            version=self.ref,
            version_guess=self.__label.for_url(self.original_url),
        )
        return [info]


def _ref_in(node: MappingNode[Any]) -> str | None:
    ref: str | None = node.get_str("ref", None)
    return ref
