"""Runs each scenario on bstc and on bst, and prints a Markdown table of medians."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import building
import distance
import loading
import real_stack
import reuse
import sharing
from bench import Bench
from tools import Bstc, Tool

REPOSITORY = Path(__file__).resolve().parents[2]
SCENARIOS = {
    scenario.__name__: scenario
    for scenario in [
        loading.gnome,
        loading.wide,
        building.cached,
        building.sysroot,
        building.small,
        building.make,
        real_stack.stack,
        *reuse.PARTS,
        building.shell,
        building.workspace,
        sharing.transfer,
        *distance.PARTS,
        building.chain,
        building.root,
        building.outputs,
        loading.growth,
    ]
}


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tests/bench/run", description=__doc__)
    parser.add_argument("scenarios", nargs="*", help=f"by default all: {', '.join(SCENARIOS)}")
    parser.add_argument("--gnome", type=Path, help="a checkout of gnome-build-meta, which is copied")
    parser.add_argument("--sysroot", type=Path, help="a tarball with gcc and make; by default the example's")
    parser.add_argument("--without-bst", action="store_true", help="time only bstc")
    parser.add_argument("--keep", type=Path, help="work in this new folder, and leave it for profiling")
    parser.add_argument("--rounds", type=int, default=1, help="runs of `tracing` and of the group `distance`")
    given = parser.parse_args()
    groups = {group.__name__: [part.__name__ for part in group.PARTS] for group in (distance, reuse)}
    given.scenarios = [part for name in given.scenarios for part in groups.get(name, [name])]
    for name in set(given.scenarios) - set(SCENARIOS):
        parser.error(f"there is no scenario {name}")
    return given


def example_sysroot(folder: Path) -> Path:
    example = REPOSITORY / "examples/hello"
    if not (example / "sysroot").is_dir():
        subprocess.run([example / "make-sysroot"], check=True)
    subprocess.run(["tar", "cf", folder / "sysroot.tar", "-C", example / "sysroot", "."], check=True)
    return folder / "sysroot.tar"


def main() -> None:
    given = arguments()
    bstc = Path(os.environ.get("BSTD_TEST_BINARIES", REPOSITORY / "target/release")).resolve() / "bstc"
    with tempfile.TemporaryDirectory(prefix="bstd-bench-") as scratch:
        sysroot = given.sysroot.resolve() if given.sysroot else example_sysroot(Path(scratch))
        Bench.row("Scenario", "bst", "bstc", "Ratio", "bst's peak memory", "The daemon's memory")
        print("|---|---|---|---|---|---|")
        for name in given.scenarios or SCENARIOS:
            folder = (given.keep or Path(scratch)).resolve() / name
            bst = None if given.without_bst else Tool(Path(sys.prefix) / "bin/bst", folder / "bst")
            bench = Bench(Bstc(bstc, folder / "bstc"), bst, folder, sysroot, given.gnome, given.rounds)
            try:
                SCENARIOS[name](bench)
            finally:
                bench.bstc.stop()


if __name__ == "__main__":
    main()
