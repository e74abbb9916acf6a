"""Scenarios that build."""

from __future__ import annotations

import os
import shutil
import subprocess
from pathlib import Path

from bench import Bench, duration, median_time, megabytes
from projects import c_program, imports, manual, new_project, sha256, stack, write
from tools import Run, Tool, timed


def on_sysroot(bench: Bench, name: str) -> Path:
    """A project whose base is built, and has been staged once."""
    project = new_project(bench.folder / name, bench.sysroot)
    manual(project, "first.bst", "true")
    for tool in bench.tools:
        tool.run(project, "build", "first.bst")
    return project


def cached(bench: Bench) -> None:
    project = new_project(bench.folder / "cached")
    imports(project, 499)
    for tool in bench.tools:
        tool.run(project, "build", "all.bst")
    bench.compare("`build` of 500 cached elements", lambda tool, _: tool.build(project, "all.bst"), 50)


def sysroot(bench: Bench) -> None:
    project = new_project(bench.folder / "sysroot", bench.sysroot)

    def step(tool: Tool, _: int) -> Run:
        tool.empty_cache()
        return tool.build(project, "base.bst")

    bench.compare("Fetch and import the sysroot tarball", step, 5)


def small(bench: Bench) -> None:
    project = on_sysroot(bench, "small")
    names = [f"small{index}.bst" for index in range(100)]
    stack(project, "all.bst", names)

    def step(tool: Tool, number: int) -> Run:
        for name in names:
            manual(project, name, f"echo {number} > %{{install-root}}/{name}")
        return tool.build(project, "all.bst")

    bench.compare("100 one-line manual elements on the sysroot", step, 5, theirs=1)


def make(bench: Bench) -> None:
    project = on_sysroot(bench, "make")
    c_program(project / "source", 400)

    chroot = unpacked_sysroot(bench) if os.geteuid() == 0 else None
    in_chroot = []

    def step(tool: Tool, number: int) -> Run:
        if chroot and tool is bench.bstc:
            shutil.copytree(project / "source", chroot / str(number))
            command = [shutil.which("chroot") or "chroot", str(chroot), "make", "-C", str(number), "-j2"]
            in_chroot.append(timed(command, {"PATH": "/usr/bin:/bin"}, bench.folder))
        manual(project, "app.bst", f"make -j2 && cp program %{{install-root}}/{number}", source="source")
        return tool.build(project, "app.bst")

    bench.compare("`make -j2` of 400 C files", step, 5, theirs=5)
    if in_chroot:
        bench.note("The same in a plain chroot", duration(median_time(in_chroot)))


def unpacked_sysroot(bench: Bench) -> Path:
    root = bench.folder / "chroot"
    for folder in ("dev", "tmp"):
        (root / folder).mkdir(parents=True)
    subprocess.run(["tar", "xf", bench.sysroot, "-C", root], check=True)
    return root


def shell(bench: Bench) -> None:
    project = on_sysroot(bench, "shell")
    c_program(project / "source", 3)
    manual(project, "app.bst", "make", source="source")

    def step(tool: Tool, _: int) -> Run:
        return tool.run(project, "shell", "--build", "app.bst", "--", "ls")

    for tool in bench.tools:
        step(tool, 0)
    bench.compare("`shell --build ELEMENT -- ls`, repeated", step, 50)


def workspace(bench: Bench) -> None:
    project = on_sysroot(bench, "workspace")
    c_program(project / "source", 20)
    for number in range(20_000 - 22):
        write(project / f"source/data/{number // 100}/{number}.txt", f"{number}\n" * 50)
    manual(project, "app.bst", "make && cp program %{install-root}", source="source")
    for tool in bench.tools:
        shutil.copytree(project, tool.home / "project")
        tool.run(
            tool.home / "project", "workspace", "open", "--directory", str(tool.home / "open"), "app.bst"
        )
        tool.run(tool.home / "project", "build", "app.bst")

    def step(tool: Tool, number: int) -> Run:
        write(tool.home / "open/main.c", f"int main(void) {{ return {number + 1}; }}\n")
        run = tool.run(tool.home / "project", "build", "app.bst")
        # Keys and digests cover the times of a workspace's files, so only the contents can agree.
        checkout = [
            "artifact",
            "checkout",
            "--deps",
            "none",
            "--force",
            "--directory",
            str(tool.home / "out"),
        ]
        tool.run(tool.home / "project", *checkout, "app.bst")
        return Run(run.seconds, sha256(tool.home / "out/program"), run.peak_bytes)

    bench.compare("Rebuild after a one-file edit in a workspace of 20,000 files", step, 15)


def root(bench: Bench) -> None:
    project = on_sysroot(bench, "root")
    imports(project, 600, files_each=128)

    def step(number: int, needs: list[str]) -> Run:
        write(project / "varying/file", f"{number}\n")
        write(project / "elements/varying.bst", "kind: import\nsources:\n- kind: local\n  path: varying\n")
        bench.bstc.run(project, "build", "varying.bst", *needs)
        manual(project, "job.bst", f"echo {number} > %{{install-root}}/made", ["varying.bst", *needs])
        return bench.bstc.run(project, "build", "job.bst")

    for title, needs in [("the sysroot", []), ("85,000 files from 600 dependencies", ["all.bst"])]:
        runs = [step(number, needs) for number in range(16)]
        bench.note(f"One job on {title}", duration(median_time(runs[1:])))


def outputs(bench: Bench) -> None:
    project = on_sysroot(bench, "outputs")
    many = "for d in $(seq 200); do mkdir $d; for f in $(seq 1000); do echo $d $f > $d/$f; done; done"
    large = "head -c 1000000 /dev/urandom > /tmp/part; for _ in $(seq 5000); do cat /tmp/part; done > large"
    for title, command in [("200,000 files", many), ("a file of 5 GB", large)]:
        manual(project, "job.bst", f"cd %{{install-root}}; {command}")
        bench.bstc.stop()
        seconds = bench.bstc.run(project, "build", "job.bst").seconds
        peak = megabytes(bench.bstc.peak_memory())
        bench.note(f"A build that writes {title}, and the daemon's peak", f"{duration(seconds)}, {peak}")


def chain(bench: Bench) -> None:
    """Four short chains, and one that has fewer elements but takes longer."""
    project = on_sysroot(bench, "chain")

    def step(tool: Tool, number: int) -> Run:
        for line, links, seconds in [*((f"short{it}", 3, 0.5) for it in range(4)), ("long", 2, 3)]:
            for link in range(links):
                earlier = [f"{line}-{link - 1}.bst"] if link else []
                manual(project, f"{line}-{link}.bst", f"sleep {seconds} # {number}", earlier)
        stack(project, "all.bst", [*(f"short{it}-2.bst" for it in range(4)), "long-1.bst"])
        return tool.build(project, "all.bst", "--builders", "2")

    bench.note(
        "One long chain among short ones, with no durations known", duration(step(bench.bstc, -1).seconds)
    )
    bench.compare("The same, with recorded durations (6 s at best)", step, 3, theirs=1)
