"""The scenario that builds real packages, and images of them: the project in `stack/`."""

from __future__ import annotations

import shutil
import subprocess
from pathlib import Path

from bench import Bench
from projects import write
from tools import Run, Tool

PROJECT = Path(__file__).resolve().parent / "stack"
DOWNLOADS = Path(__file__).resolve().parents[2] / "target/stack"


def stack_project(bench: Bench) -> Path:
    """A copy of the project, tracked, with its sources in each tool's cache."""
    subprocess.run([PROJECT / "download", DOWNLOADS], check=True)
    project = Path(shutil.copytree(PROJECT, bench.folder / "project"))
    write(project / "aliases.yml", f"aliases:\n  upstream: file://{DOWNLOADS}/\n")
    bench.bstc.run(project, "source", "track", "--deps", "all", "all.bst")
    for tool in bench.tools:
        tool.run(project, "source", "fetch", "--deps", "all", "all.bst")
    return project


def stack(bench: Bench) -> None:
    project = stack_project(bench)

    def step(tool: Tool, _: int) -> Run:
        return tool.build(project, "all.bst")

    bench.compare("14 real packages and their images", step, 1, theirs=1)
