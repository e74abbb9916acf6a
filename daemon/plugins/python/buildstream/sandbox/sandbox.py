"""Where an element runs commands."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._exceptions import SandboxCommandError, SandboxError
from .._host.channel import ask
from ..storage import Directory

__all__ = ["Sandbox", "SandboxCommandError"]


class Sandbox:
    """The daemon holds its files and settings; this holds only the batch that is being gathered."""

    def __init__(self) -> None:
        self._steps: list[dict[str, Any]] | None = None
        self._read_only = False

    def _ask(self, operation: str, **arguments: object) -> Any:
        return ask("sandbox", operation={"is": operation, **arguments})

    def get_virtual_directory(self) -> Directory:
        return Directory(0)

    def set_environment(self, environment: dict[str, str]) -> None:
        self._ask("set-environment", environment=list(environment.items()))

    def set_work_directory(self, directory: str) -> None:
        self._ask("set-working-directory", path=directory)

    def mark_directory(self, directory: str) -> None:
        """Keeps a folder writable when the root is not."""
        self._ask("mark", path=directory)

    def run(
        self,
        command: list[str] | str,
        *,
        root_read_only: bool = False,
        cwd: str | None = None,
        env: dict[str, str] | None = None,
        label: str | None = None,
    ) -> int | None:
        """Returns the exit code; in a batch, returns None and runs when the batch ends."""
        step = self._ask(
            "complete",
            arguments=[command] if isinstance(command, str) else list(command),
            directory=cwd,
            environment=None if env is None else list(env.items()),
            label=label,
        )
        if self._steps is None:
            return int(self._ask("run", command=step, read_only=root_read_only))
        self._add_step({"command": step}, root_read_only)
        return None

    @contextmanager
    def batch(
        self, *, root_read_only: bool = False, label: str | None = None, collect: str | None = None
    ) -> Iterator[None]:
        """Runs the block's commands in one sandbox, and raises SandboxCommandError at the first that fails.

        `collect` is the folder to keep as the artifact in that case. A batch within a batch joins it.
        """
        if self._steps is not None:
            self._check_read_only(root_read_only)
            yield
            return
        steps = self._steps = []
        self._read_only = root_read_only
        try:
            yield
        finally:
            self._steps = None
        try:
            self._ask("batch", steps=steps, read_only=root_read_only)
        except SandboxCommandError as error:
            error.collect = collect if error.reason == "command-failed" else None
            raise

    def _check_read_only(self, root_read_only: bool) -> None:
        if root_read_only != self._read_only:
            raise SandboxError("All of a batch must have the same root_read_only")

    def _add_step(self, step: dict[str, Any], root_read_only: bool | None = None) -> None:
        if root_read_only is not None:
            self._check_read_only(root_read_only)
        if self._steps is not None:
            self._steps.append(step)
