"""What scenarios work with: the two tools, a folder, and the report."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from tools import Bstc, Run, Tool


def duration(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1000:.{int(seconds < 0.1)}f} ms"


def megabytes(count: float) -> str:
    return f"{count / 1e6:.0f} MB"


def median_time(runs: list[Run]) -> float:
    return median(run.seconds for run in runs)


@dataclass
class Bench:
    bstc: Bstc
    bst: Tool | None
    folder: Path
    sysroot: Path
    gnome: Path | None
    rounds: int

    @property
    def tools(self) -> list[Tool]:
        return [self.bstc, self.bst] if self.bst else [self.bstc]

    def compare(self, title: str, step: Callable[[Tool, int], Run], ours: int, theirs: int = 3) -> float:
        """Times so many steps on each tool, and returns our median. Steps of one number must print the same.

        The tools take turns, so that a change in the machine's speed hits both.
        """
        runs, reference = [], []
        for number in range(ours):
            if self.bst and number < theirs:
                os.sync()
                reference.append(step(self.bst, number))
                os.sync()
            runs.append(step(self.bstc, number))
        seconds, memory = median_time(runs), megabytes(self.bstc.memory())
        if self.bst is None:
            self.row(title, "", duration(seconds), "", "", memory)
            return seconds
        for run, expected in zip(runs, reference):
            if run.output != expected.output:
                lines = set(run.output.splitlines()) - set(expected.output.splitlines())
                raise SystemExit("\n".join([f"{title}: these differ from bst's:", *sorted(lines)]))
        ratio = median_time(reference) / seconds
        peak = megabytes(max(run.peak_bytes for run in reference))
        times = duration(median_time(reference)), duration(seconds)
        self.row(title, *times, f"{ratio:,.{2 if ratio < 10 else 0}f}x", peak, memory)
        return seconds

    def note(self, title: str, figure: str) -> None:
        self.row(title, "", figure, "", "", "")

    @staticmethod
    def row(*cells: str) -> None:
        print("|", " | ".join(cells), "|", flush=True)
