"""Scenarios with a cache server at the end of a slow link."""

from __future__ import annotations

import json
import os
import shutil
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from bench import Bench, megabytes
from projects import new_project, sha256, stack, write
from relay import Relay, relay
from sharing import casd
from tools import Run, Tool

ROUND_TRIP = 0.08
RATE = 25e6


@contextmanager
def nginx(folder: Path, backend: int) -> Iterator[int]:
    """Runs nginx with TLS before a gRPC server, and gives its port. Its certificate is `cert.pem`."""
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
    temporary = "".join(f"{kind}_temp_path {kind};" for kind in kinds)
    # With the default limit on a request's body, no blob over 1 MB could be pushed.
    write(
        folder / "nginx.conf",
        f"""daemon off; pid pid; events {{}}
        http {{ access_log off; {temporary} client_max_body_size 0;
          server {{ listen 127.0.0.1:{port} ssl http2; ssl_certificate cert.pem; ssl_certificate_key key.pem;
            location / {{ grpc_pass grpc://127.0.0.1:{backend}; }} }} }}""",
    )
    request = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=localhost"
    names = "subjectAltName=DNS:localhost,IP:127.0.0.1"
    subprocess.run([*request.split(), "-addext", names], cwd=folder, check=True, capture_output=True)
    server = subprocess.Popen(["/usr/sbin/nginx", "-p", folder, "-c", "nginx.conf", "-e", "errors"])
    try:
        while server.poll() is None:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.05)
        yield port
    finally:
        server.terminate()
        server.wait()


@dataclass
class Server:
    remote: dict[str, object]
    """Its entry for a list of `servers`."""
    link: Relay


@contextmanager
def distant_server(folder: Path, with_nginx: bool = False) -> Iterator[Server]:
    """Runs an empty buildbox-casd behind a relay."""
    with ExitStack() as running:
        port = int(running.enter_context(casd(folder / "casd")).rpartition(":")[2])
        if with_nginx:
            port = running.enter_context(nginx(folder / "nginx", port))
        link = running.enter_context(relay(port, ROUND_TRIP, RATE))
        remote: dict[str, object] = {"url": f"http://127.0.0.1:{link.port}", "push": True}
        if with_nginx:
            remote["url"] = f"https://127.0.0.1:{link.port}"
            remote["auth"] = {"server-cert": str(folder / "nginx/cert.pem")}
        yield Server(remote, link)


@contextmanager
def using(tool: Tool, server: Server) -> Iterator[None]:
    """Makes it the tool's artifact server."""
    file = tool.home / "buildstream.conf"
    before = file.read_text()
    settings = json.loads(before)
    settings["artifacts"]["servers"] = [server.remote]
    file.write_text(json.dumps(settings))
    try:
        yield
    finally:
        file.write_text(before)


def push_and_pull(bench: Bench, what: str, project: Path, target: str, with_nginx: bool = False) -> None:
    """Each tool pulls what bstc pushed last, and must end with the digests that it built."""
    built = {tool: tool.build(project, target).output for tool in bench.tools}
    figures: dict[Tool, list[tuple[float, int, int]]] = {}

    def move(tool: Tool, way: str, server: Server) -> Run:
        tool.stop()
        before = server.link.counts()
        with using(tool, server):
            run = tool.run(project, "artifact", way, "--deps", "all", target)
        up, down = (now - then for now, then in zip(server.link.counts(), before))
        count = up if way == "push" else down
        peak = bench.bstc.peak_memory() if tool is bench.bstc else run.peak_bytes
        figures.setdefault(tool, []).append((count / RATE / run.seconds, count, peak))
        run = tool.checked(run, project, target)
        if run.output != built[tool]:
            raise SystemExit(f"{tool.program.name}: the {way} of {what} left other artifacts than were built")
        return run

    def report() -> None:
        def summary(tool: Tool) -> str:
            shares, counts, peaks = zip(*figures.pop(tool))
            return f"{median(shares):.0%}, {median(counts) / 1e6:.1f} MB, {megabytes(max(peaks))}"

        theirs = summary(bench.bst) if bench.bst else ""
        bench.row("Its share of the link, bytes sent, peak memory", theirs, summary(bench.bstc), "", "", "")

    with ExitStack() as running:
        servers = []

        def push(tool: Tool, _: int) -> Run:
            running.close()
            servers.append(running.enter_context(distant_server(bench.folder / "server", with_nginx)))
            return move(tool, "push", servers[-1])

        def pull(tool: Tool, _: int) -> Run:
            tool.empty_cache()
            return move(tool, "pull", servers[-1])

        for way, step in ("Push", push), ("Pull", pull):
            title = f"{way} {what} at {ROUND_TRIP * 1000:.0f} ms and {megabytes(RATE)}/s"
            bench.compare(title, step, bench.rounds, bench.rounds)
            report()


def random_import(project: Path, name: str, sizes: list[int]) -> None:
    """An element that imports random files of these sizes, from a tarball outside the project."""
    files = project.parent / "random"
    files.mkdir(parents=True)
    for number, size in enumerate(sizes):
        with (files / f"{name}-{number}").open("wb") as file:
            for start in range(0, size, 1 << 20):
                file.write(os.urandom(min(1 << 20, size - start)))
    tarball = project.parent / f"{name}.tar"
    subprocess.run(["tar", "cf", tarball, "-C", files.parent, files.name], check=True)
    shutil.rmtree(files)
    source = f"- kind: tar\n  url: file://{tarball}\n  ref: {sha256(tarball)}\n"
    write(project / f"elements/{name}.bst", f"kind: import\nsources:\n{source}")


def distance_small(bench: Bench) -> None:
    project = new_project(bench.folder / "project")
    for number in range(200):
        random_import(project, f"part{number}", [200, 2000, 20000])
    stack(project, "all.bst", (f"part{number}.bst" for number in range(200)))
    push_and_pull(bench, "200 small artifacts", project, "all.bst")


def distance_sysroot(bench: Bench) -> None:
    push_and_pull(bench, "the sysroot", new_project(bench.folder / "project", bench.sysroot), "base.bst")


def distance_nginx(bench: Bench) -> None:
    project = new_project(bench.folder / "project", bench.sysroot)
    push_and_pull(bench, "the sysroot through nginx", project, "base.bst", with_nginx=True)


def distance_blob(bench: Bench) -> None:
    project = new_project(bench.folder / "project")
    random_import(project, "blob", [200 << 20])
    push_and_pull(bench, "one blob of 200 MiB", project, "blob.bst")


PARTS = [distance_small, distance_sysroot, distance_nginx, distance_blob]
