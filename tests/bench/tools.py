"""Running and timing bst and bstc."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass
class Run:
    seconds: float
    output: str
    peak_bytes: int


def timed(command: list[str], environment: dict[str, str], scratch: Path) -> Run:
    """Times a whole process, which must succeed."""
    with open(scratch / "stdout", "w+") as output, open(scratch / "stderr", "w+") as errors:
        streams = [(os.POSIX_SPAWN_DUP2, output.fileno(), 1), (os.POSIX_SPAWN_DUP2, errors.fileno(), 2)]
        start = time.perf_counter()
        _, status, usage = os.wait4(os.posix_spawn(command[0], command, environment, file_actions=streams), 0)
        seconds = time.perf_counter() - start
    if status != 0:
        raise SystemExit(f"{command} failed:\n{(scratch / 'stderr').read_text()[-4000:]}")
    return Run(seconds, (scratch / "stdout").read_text(), usage.ru_maxrss << 10)


class Tool:
    """A client with a cache of its own."""

    def __init__(self, program: Path, home: Path) -> None:
        self.program = program
        self.home = home
        self.cache = home / "cache"
        self.environment = {**os.environ, "BSTD_SOCKET": str(home / "socket"), "XDG_CONFIG_HOME": str(home)}
        no_servers = {"override-project-caches": True, "servers": []}
        settings = {"cachedir": str(self.cache), "artifacts": no_servers, "source-caches": no_servers}
        folders = {"sourcedir": str(self.cache / "sources"), "logdir": str(self.cache / "logs")}
        home.mkdir(parents=True, exist_ok=True)
        (home / "buildstream.conf").write_text(json.dumps({**settings, **folders}))

    def run(self, project: Path, *arguments: str) -> Run:
        command = [str(self.program), "--no-interactive", "-C", str(project), *arguments]
        return timed(command, self.environment, self.home)

    def show(self, project: Path, *targets: str) -> Run:
        return self.run(project, "show", "--format", "%{name} %{full-key} %{state}", *targets)

    def checked(self, run: Run, project: Path, target: str) -> Run:
        """The run, with the keys and digests that it left in place of its output."""
        shown = self.run(project, "show", "--format", "%{name} %{full-key} %{artifact-cas-digest}", target)
        return Run(run.seconds, shown.output, run.peak_bytes)

    def build(self, project: Path, target: str, *options: str) -> Run:
        return self.checked(self.run(project, *options, "build", target), project, target)

    def stop(self) -> None:
        """Ends whatever outlives a command."""

    def empty_cache(self) -> None:
        self.stop()
        shutil.rmtree(self.cache, ignore_errors=True)
        os.sync()


class Bstc(Tool):
    def stop(self) -> None:
        subprocess.run([self.program, "daemon", "stop"], env=self.environment, check=True)

    def status(self) -> dict[str, Any]:
        status: dict[str, Any] = json.loads(self.run(self.home, "--json", "daemon", "start").output)
        return status

    def memory(self) -> int:
        """Python workers end with each request, so the daemon's is all there is."""
        return int(self.status()["memory_bytes"])

    def peak_memory(self) -> int:
        status = Path(f"/proc/{self.status()['pid']}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) << 10

    def processor_seconds(self, pid: int) -> float:
        threads = Path(f"/proc/{pid}/task").iterdir()
        return sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads) / 1e9
