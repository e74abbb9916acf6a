"""Starts a worker. The daemon runs this text, and sends the package's sources as the first line.

Standard input is a socket to the daemon. Nothing is installed or written to disk, and a real
BuildStream on the same interpreter is never imported. The one argument, if any, is `fetch-timeout`.
"""

import sys

# The working directory is a project, whose files must not shadow modules.
sys.path[:] = [entry for entry in sys.path if entry]

import importlib  # noqa: E402
import importlib.machinery  # noqa: E402
import json  # noqa: E402
import os  # noqa: E402
import types  # noqa: E402


class CarriedModules:
    """Finds and loads modules among sources held in memory, by their path in the package."""

    def __init__(self, sources: "dict[str, str]") -> None:
        self.sources = sources

    def find_spec(self, name: str, *_: object) -> "importlib.machinery.ModuleSpec | None":
        if name.partition(".")[0] != "buildstream":
            return None
        stem = name.replace(".", "/")
        for path in (f"{stem}/__init__.py", f"{stem}.py"):
            if path in self.sources:
                is_package = path.endswith("/__init__.py")
                return importlib.machinery.ModuleSpec(name, self, origin=path, is_package=is_package)  # type: ignore[arg-type]
        raise ModuleNotFoundError(f"{name} is not part of BuildStream's public plugin API", name=name)

    def create_module(self, _spec: object) -> None:
        return None

    def exec_module(self, module: types.ModuleType) -> None:
        assert module.__spec__ and module.__spec__.origin
        path = module.__spec__.origin
        exec(compile(self.sources[path], f"<bstd>/{path}", "exec"), module.__dict__)


def main() -> None:
    if sys.version_info < (3, 9):  # noqa: UP036
        sys.exit(f"Plugins need Python 3.9 or later, and {sys.executable} is older")
    if len(sys.argv) > 1:
        # Imported only here, because it slows the start of every worker.
        from socket import setdefaulttimeout

        setdefaulttimeout(float(sys.argv.pop()))
    socket = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    reader = os.fdopen(socket, "rb")
    sys.meta_path.insert(0, CarriedModules(json.loads(reader.readline())))
    importlib.import_module("buildstream._host.serve").serve(reader)


main()
