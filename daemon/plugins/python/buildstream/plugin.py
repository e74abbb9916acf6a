"""What elements, sources and mirrors have in common."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Callable, ClassVar, TypeVar

from ._exceptions import BstError, ImplError, PluginError
from ._host.channel import ask
from .node import MappingNode, ProvenanceInformation, ScalarNode, _node_from_daemon
from .types import CoreWarnings, SourceRef

__all__ = ["CoreWarnings", "Plugin"]

T = TypeVar("T")

_CORE_WARNINGS = {token for name, token in vars(CoreWarnings).items() if name.isupper()}


class Plugin:
    """A plugin is made anew for each job, so it must keep nothing between jobs but its configuration.

    Our own attributes are mangled or start with `_bstd_`, which leaves plugins their choice of names.
    """

    BST_MIN_VERSION: ClassVar[str | None] = None
    BST_PLUGIN_DEPRECATED: ClassVar[bool] = False
    BST_PLUGIN_DEPRECATION_MESSAGE: ClassVar[str | None] = None

    _TYPE_TAG: ClassVar[str]
    #: Set while an instance is made again for a job: what configuring it says has been said.
    _bstd_muted: ClassVar[bool] = False

    def __init__(self, spec: dict[str, Any]) -> None:
        self.name: str = spec["name"]
        self._bstd_spec = spec

    def __str__(self) -> str:
        return f"{self.get_kind()} {self._TYPE_TAG} at {self._get_provenance()}"

    def _get_provenance(self) -> ProvenanceInformation:
        return ProvenanceInformation(self._bstd_spec["place"])

    def _ask_project(self, question: str, **arguments: object) -> Any:
        return ask("project", project=self._bstd_spec["project"], question={"is": question, **arguments})

    def _configure(self) -> None:
        self.configure(_node_from_daemon(self._bstd_spec["config"]))

    def _not_implemented(self, method: str) -> ImplError:
        return ImplError(f"{self._TYPE_TAG} plugin '{self.get_kind()}' does not implement {method}()")

    def configure(self, node: MappingNode[Any]) -> None:
        raise self._not_implemented("configure")

    def preflight(self) -> None:
        raise self._not_implemented("preflight")

    def get_unique_key(self) -> SourceRef:
        raise self._not_implemented("get_unique_key")

    def get_kind(self) -> str:
        return str(self._bstd_spec["kind"])

    def node_get_project_path(
        self, node: ScalarNode, *, check_is_file: bool = False, check_is_dir: bool = False
    ) -> str:
        """The text of `node`, once it is known to name something inside the project."""
        self._ask_project(
            "path", path=node.as_str(), place=node._place, file=check_is_file, directory=check_is_dir
        )
        return str(node.as_str())

    def __say(self, level: str, text: object, detail: object = None, elapsed: float | None = None) -> None:
        if not Plugin._bstd_muted:
            ask(
                "say",
                level=level,
                text=str(text),
                detail=None if detail is None else str(detail),
                elapsed=elapsed,
            )

    def debug(self, brief: str, *, detail: str | None = None) -> None:
        self.__say("debug", brief, detail)

    def log(self, brief: str, *, detail: str | None = None) -> None:
        self.__say("log", brief, detail)

    def status(self, brief: str, *, detail: str | None = None) -> None:
        self.__say("status", brief, detail)

    def info(self, brief: str, *, detail: str | None = None) -> None:
        self.__say("info", brief, detail)

    def warn(self, brief: str, *, detail: str | None = None, warning_token: str | None = None) -> None:
        """A warning with a token is an error if the project lists `KIND:TOKEN` under `fatal-warnings`."""
        if not warning_token:
            self.__say("warning", brief, detail)
            return
        token = warning_token if warning_token in _CORE_WARNINGS else f"{self.get_kind()}:{warning_token}"
        if not Plugin._bstd_muted:
            self._ask_project("warn", token=token, text=str(brief), detail=detail)

    @contextmanager
    def timed_activity(
        self, activity_name: str, *, detail: str | None = None, silent_nested: bool = False
    ) -> Iterator[None]:
        self.__say("start", activity_name, detail)
        start = time.monotonic()
        outcome = "success"
        if silent_nested:
            ask("quiet", on=True)
        try:
            yield
        except BstError:
            outcome = "failure"
            raise
        finally:
            if silent_nested:
                ask("quiet", on=False)
            self.__say(outcome, activity_name, elapsed=time.monotonic() - start)

    def blocking_activity(
        self,
        target: Callable[..., T],
        args: Sequence[Any],
        activity_name: str,
        *,
        detail: str | None = None,
        silent_nested: bool = False,
    ) -> T:
        """Calls `target` directly: the whole worker is a process that cancelling ends."""
        with self.timed_activity(activity_name, detail=detail, silent_nested=silent_nested):
            try:
                return target(*args)
            except Exception as error:
                import traceback

                raise PluginError(
                    f"{activity_name} failed: {error}", detail=traceback.format_exc()
                ) from error

    def call(self, args: Any, fail: str | None = None, fail_temporarily: bool = False, **options: Any) -> int:
        """Runs a host command, whose output goes to the log. `options` go to `subprocess.run`."""
        return self.__run_on_host(args, fail, fail_temporarily, options)[0]

    def check_output(
        self, args: Any, fail: str | None = None, fail_temporarily: bool = False, **options: Any
    ) -> tuple[int, str]:
        import subprocess

        exit_code, output = self.__run_on_host(
            args, fail, fail_temporarily, {**options, "stdout": subprocess.PIPE}
        )
        return exit_code, output.decode(errors="surrogateescape")

    def __run_on_host(
        self, args: Any, fail: str | None, temporary: bool, options: dict[str, Any]
    ) -> tuple[int, bytes]:
        import subprocess

        line = (
            os.fsdecode(args)
            if isinstance(args, (str, bytes, os.PathLike))
            else " ".join(map(os.fsdecode, args))
        )
        self.status("Running host command", detail=line)
        done = subprocess.run(args, check=False, **options)
        if fail and done.returncode:
            raise PluginError(f"{self}: {fail}", temporary=temporary)
        return done.returncode, done.stdout


@contextmanager
def _messages_muted() -> Iterator[None]:
    outer, Plugin._bstd_muted = Plugin._bstd_muted, True
    try:
        yield
    finally:
        Plugin._bstd_muted = outer
