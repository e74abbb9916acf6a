"""Scenarios that edit one file of the real stack, and check which builds are skipped."""

from __future__ import annotations

import re
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

from bench import Bench, duration
from building import on_sysroot
from distance import Server, distant_server, using
from projects import c_program, manual, write
from real_stack import DOWNLOADS, copy_project, fetch_sources
from tools import Bstc, Tool

TARGET = "packages.bst"
DATA_FILE = "data/usr/share/bench-data/tables/current/table"
WITHOUT_COMMANDS = {"all", "base", "data", "packages"}
# For each element, the file of its tarball that a local source covers, so that it can be edited.
EDITABLE = {"zlib": "zlib.3", "lz4": "lib/lz4hc.h", "dosfstools": "README", "bzip2": "README"}

CHECKSUM = """kind: manual
depends: [base.bst, squashfs-tools.bst]
config:
  install-commands: ['sha256sum %{bindir}/mksquashfs > %{install-root}/checksum']
"""


@dataclass
class Builds:
    """The elements whose commands ran, and those whose results were reused."""

    ran: set[str] = field(default_factory=set)
    reused: set[str] = field(default_factory=set)

    def __str__(self) -> str:
        def names(group: set[str]) -> str:
            return str(len(group)) if len(group) > 4 else ", ".join(sorted(group)) or "none"

        return f"ran: {names(self.ran)}; reused: {names(self.reused)}"


def packages(project: Path) -> set[str]:
    return {file.stem for file in (project / "elements").glob("*.bst")} - WITHOUT_COMMANDS


def editable_project(bench: Bench) -> Path:
    """The stack with a data file that every package stages, and with files to edit in `overlays`."""
    project = copy_project(bench)
    elements = project / "elements"
    write(project / DATA_FILE, "A table that no build reads.\n")
    write(elements / "data.bst", "kind: import\nsources:\n- kind: local\n  path: data\n")
    write(elements / "checksum.bst", CHECKSUM)
    append(elements / TARGET, "- checksum.bst\n")
    for name in packages(project):
        text = (elements / f"{name}.bst").read_text()
        staged = "base.bst, data.bst, lz4.bst" if name == "dosfstools" else "base.bst, data.bst"
        text = re.sub(r"depends: \[base\.bst(, )?", f"build-depends: [{staged}]\ndepends: [", text)
        if path := EDITABLE.get(name):
            text = re.sub(r"  url: .*\n", rf"\g<0>- kind: local\n  path: overlays/{name}\n", text)
            write(project / "overlays" / name / path, upstream_text(name, path))
        write(elements / f"{name}.bst", text)
    return project


def upstream_text(name: str, path: str) -> str:
    with tarfile.open(DOWNLOADS / f"{name}.tar") as tarball:
        file = tarball.extractfile(next(it for it in tarball if it.name.partition("/")[2] == path))
        assert file
        return file.read().decode()


def append(file: Path, text: str) -> None:
    write(file, file.read_text() + text)


@contextmanager
def expecting(bench: Bench, tool: Tool, expected: Builds) -> Iterator[None]:
    """Reads the build logs that the block leaves, and stops if other elements ran or were reused."""

    def logs() -> set[Path]:
        return set(tool.cache.glob("logs/stack/*/*-build.*.log"))

    before, builds = logs(), Builds()
    yield
    for log in logs() - before:
        if log.parent.name not in WITHOUT_COMMANDS:
            is_reused = b"Reused the result of" in log.read_bytes()
            (builds.reused if is_reused else builds.ran).add(log.parent.name)
    bench.note("Its builds", str(builds))
    if builds != expected:
        raise SystemExit(f"expected {expected!r}\nbut found {builds!r}")


def rebuild(bench: Bench, project: Path, title: str, expected: Builds) -> None:
    with expecting(bench, bench.bstc, expected):
        bench.compare(title, lambda tool, _: tool.build(project, TARGET), 1, theirs=1)


def reuse_stack(bench: Bench) -> None:
    project = editable_project(bench)
    fetch_sources(bench, project, TARGET)
    rebuild(bench, project, "The first build of the packages", Builds(ran=packages(project)))

    append(project / DATA_FILE, "A second line.\n")
    rebuild(bench, project, "A data file that all stage changes", Builds(reused=packages(project)))

    for title, name, line, expected in [
        (
            "zlib's manual page changes",
            "zlib",
            "One more sentence.\n",
            Builds({"zlib"}, {"libpng", "squashfs-tools", "checksum"}),
        ),
        (
            # The line enters each object file, so `checksum` reads a program that has changed.
            "A header of lz4 changes",
            "lz4",
            '#ident "edited"\n',
            Builds({"lz4", "squashfs-tools", "checksum"}, {"dosfstools"}),
        ),
        ("A README that is installed changes", "dosfstools", "One more sentence.\n", Builds({"dosfstools"})),
        ("A README that is not read changes", "bzip2", "One more sentence.\n", Builds(reused={"bzip2"})),
    ]:
        append(project / "overlays" / name / EDITABLE[name], line)
        rebuild(bench, project, title, expected)

    second_cache(bench, project)


def second_cache(bench: Bench, project: Path) -> None:
    """After another change of the data file, an empty cache builds with a server that the first filled."""

    def digests(tool: Tool) -> str:
        shown = "%{name} %{artifact-cas-digest}"
        return tool.run(project, "show", "--deps", "run", "--format", shown, TARGET).output

    with distant_server(bench.folder / "server") as server:
        with using(bench.bstc, server):
            bench.bstc.run(project, "artifact", "push", "--deps", "all", TARGET)
        built = digests(bench.bstc)
        append(project / DATA_FILE, "A third line.\n")

        def download(tool: Tool, *arguments: str) -> tuple[float, int]:
            before = server.link.counts()[1]
            with using(tool, Server({**server.remote, "push": False}, server.link)):
                seconds = tool.run(project, *arguments, TARGET).seconds
            return seconds, server.link.counts()[1] - before

        second = Bstc(bench.bstc.program, bench.folder / "second-bstc")
        try:
            with expecting(bench, second, Builds(reused=packages(project))):
                seconds, ours = download(second, "build")
                bench.note("A second, empty cache after the data file changes again", duration(seconds))
            if digests(second) != built:
                raise SystemExit("the second cache has other digests than the first")
        finally:
            second.stop()
        cells = "", f"{ours / 1e6:.1f} MB", ""
        if bench.bst:
            # Its `build` would pull the same, and then compile every package.
            other = Tool(bench.bst.program, bench.folder / "second-bst")
            _, theirs = download(other, "artifact", "pull", "--deps", "all")
            cells = f"{theirs / 1e6:.1f} MB", cells[1], f"{theirs / ours:.1f}x"
        bench.row("What it downloads", *cells, "", "")


def tracing(bench: Bench) -> None:
    """Each build has a new command, so none is reused. Each setting goes first in every other pair."""
    project = on_sysroot(bench, "tracing")
    c_program(project / "source", 400)
    times: dict[str, list[float]] = {"reads": [], "off": []}
    for number, setting in enumerate(["reads", "off", "off", "reads"] * 3 * bench.rounds):
        write(project / "bstd.yaml", f"reuse: {setting}\n")
        manual(project, "app.bst", f"make -j2 && cp program %{{install-root}}/{number}", source="source")
        times[setting].append(bench.bstc.run(project, "build", "app.bst").seconds)
    for setting, seconds in times.items():
        spread = f"{duration(min(seconds))} to {duration(max(seconds))}"
        title = f"`make -j2` of 400 C files with `reuse: {setting}`"
        bench.note(title, f"{duration(median(seconds))} ({spread})")
    ratios = [traced / plain for traced, plain in zip(times["reads"], times["off"])]
    bench.note("What tracing adds, as the median of the pairs", f"{median(ratios) - 1:+.1%}")


def trace_check(bench: Bench) -> None:
    """Two elements stage the same 10,000 files, and one reads them. An unread file beside them changes."""
    project = on_sysroot(bench, "trace-check")
    folders = [project / f"data/data/{number}" for number in range(100)]
    for folder in folders:
        for name in [*range(100), "unread"]:
            write(folder / str(name), f"{folder.name} {name}")
    write(project / "elements/data.bst", "kind: import\nsources:\n- kind: local\n  path: data\n")
    commands = {"all": "for d in /data/*; do (cd $d; cat $(seq 0 99)); done", "none": "true"}
    times: dict[str, list[float]] = {name: [] for name in commands}
    for name, command in commands.items():
        config = f"config: {{build-commands: ['{command} > /dev/null']}}"
        write(
            project / f"elements/{name}.bst", f"kind: manual\nbuild-depends: [base.bst, data.bst]\n{config}\n"
        )
        bench.bstc.run(project, "build", f"{name}.bst")
    for number in range(20):
        for folder in folders:
            write(folder / "unread", str(number))
        bench.bstc.run(project, "build", "data.bst")
        for name in sorted(commands, reverse=number % 2 == 0):
            times[name].append(bench.bstc.run(project, "build", f"{name}.bst").seconds)
    bench.note("A build that is reused, with a short trace", duration(median(times["none"])))
    bench.note("What a trace of 10,000 files adds", duration(median(times["all"]) - median(times["none"])))


PARTS = [reuse_stack, tracing, trace_check]
