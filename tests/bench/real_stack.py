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


def copy_project(bench: Bench) -> Path:
    subprocess.run([PROJECT / "download", DOWNLOADS], check=True)
    project = Path(shutil.copytree(PROJECT, bench.folder / "project"))
    write(project / "aliases.yml", f"aliases:\n  upstream: file://{DOWNLOADS}/\n")
    return project


def fetch_sources(bench: Bench, project: Path, target: str) -> None:
    """Tracks the sources, and puts them in each tool's cache."""
    bench.bstc.run(project, "source", "track", "--deps", "all", target)
    for tool in bench.tools:
        tool.run(project, "source", "fetch", "--deps", "all", target)


def stack(bench: Bench) -> None:
    project = copy_project(bench)
    fetch_sources(bench, project, "all.bst")

    def step(tool: Tool, _: int) -> Run:
        return tool.build(project, "all.bst")

    bench.compare("14 real packages and their images", step, 1, theirs=1)
