"""A loopback relay with the delay and the rate limit of a distant link, in a process of its own."""

from __future__ import annotations

import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import SimpleQueue
from threading import Condition, Lock, Thread

PIECE = 1 << 17


class Direction:
    """One way of the link, which all connections share."""

    def __init__(self, delay: float, rate: float) -> None:
        self.delay, self.rate = delay, rate
        self.count = 0
        self.free_at = 0.0
        self.lock = Lock()

    def arrival(self, size: int) -> float:
        """Books so many bytes, and says when they reach the other end."""
        with self.lock:
            self.count += size
            self.free_at = max(self.free_at, time.monotonic()) + size / self.rate
            return self.free_at + self.delay

    def carry(self, source: socket.socket, sink: socket.socket) -> None:
        """Holds at most the bytes of a round trip and a few pieces."""
        pieces: SimpleQueue[tuple[float, bytes]] = SimpleQueue()
        room, held = Condition(), 0

        def deliver() -> None:
            nonlocal held
            while True:
                due, piece = pieces.get()
                if (wait := due - time.monotonic()) > 0:
                    time.sleep(wait)
                if not piece:
                    break
                with suppress(OSError):
                    sink.sendall(piece)
                with room:
                    held -= len(piece)
                    room.notify()
            with suppress(OSError):
                sink.shutdown(socket.SHUT_WR)

        writer = Thread(target=deliver, daemon=True)
        writer.start()
        with suppress(OSError):
            while piece := source.recv(PIECE):
                pieces.put((self.arrival(len(piece)), piece))
                with room:
                    held += len(piece)
                    while held > 2 * self.delay * self.rate + 4 * PIECE:
                        room.wait()
        pieces.put((self.arrival(0), b""))
        writer.join()


def serve(port: int, round_trip: float, rate: float) -> None:
    """Prints its port, then the counts for each line of input, and ends with the input."""
    up, down = Direction(round_trip / 2, rate), Direction(round_trip / 2, rate)
    listener = socket.create_server(("127.0.0.1", 0))

    def join(client: socket.socket) -> None:
        time.sleep(round_trip)  # TCP's handshake
        with client, socket.create_connection(("127.0.0.1", port)) as server:
            for end in client, server:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            answers = Thread(target=down.carry, args=(server, client), daemon=True)
            answers.start()
            up.carry(client, server)
            answers.join()

    def accept() -> None:
        while True:
            Thread(target=join, args=(listener.accept()[0],), daemon=True).start()

    Thread(target=accept, daemon=True).start()
    print(listener.getsockname()[1], flush=True)
    for _ in sys.stdin:
        print(up.count, down.count, flush=True)


class Relay:
    def __init__(self, process: subprocess.Popen[str]) -> None:
        assert process.stdin and process.stdout
        self.questions, self.answers = process.stdin, process.stdout
        self.port = int(self.answers.readline())

    def counts(self) -> tuple[int, int]:
        """The bytes so far to the server, and from it."""
        print(file=self.questions, flush=True)
        up, down = self.answers.readline().split()
        return int(up), int(down)


@contextmanager
def relay(port: int, round_trip: float, rate: float) -> Iterator[Relay]:
    """Runs a relay to a port of loopback. The units are seconds, and bytes a second each way."""
    command = [sys.executable, "-B", __file__, str(port), str(round_trip), str(rate)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        yield Relay(process)


if __name__ == "__main__":
    serve(int(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3]))
