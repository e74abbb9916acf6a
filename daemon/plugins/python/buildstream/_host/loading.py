"""Finding a plugin's module, and taking its class from it."""

from __future__ import annotations

import importlib
import importlib.machinery
import importlib.util
import os
import sys
import types
from dataclasses import dataclass, field
from typing import Any

from .._exceptions import PluginError
from ..buildelement import BuildElement
from ..element import Element
from ..plugin import Plugin
from ..source import Source
from ..sourcemirror import SourceMirror
from ..utils import get_bst_version
from . import observe
from .channel import ask

_BASES: dict[str, type[Plugin]] = {"element": Element, "source": Source, "source-mirror": SourceMirror}
_ENTRY_POINT_GROUPS = {"element": "elements", "source": "sources", "source-mirror": "sourcemirrors"}
#: These choose the interpreter, or where it finds modules.
_PYTHON_VARIABLES = (
    "PYTHONPATH",
    "PYTHONHOME",
    "PYTHONUSERBASE",
    "PYTHONNOUSERSITE",
    "PYENV_VERSION",
    "HOME",
)


@dataclass
class _PluginFolder:
    """A folder of plugins, imported as a package of its own for one kind, so that kinds share no state.

    Its modules are compiled from text, never from bytecode, and a job gets the text that its cache key
    came from, whatever has happened to the files since.
    """

    path: str
    sources: dict[str, str] = field(default_factory=dict)

    def text(self, relative: str) -> str | None:
        path = os.path.join(self.path, relative)
        if relative not in self.sources and os.path.isfile(path):
            with open(path, "rb") as file:
                self.sources[relative] = importlib.util.decode_source(file.read())
        return self.sources.get(relative)

    def has_module(self, name: str) -> bool:
        return self.text(f"{name}.py") is not None or self.text(f"{name}/__init__.py") is not None


class _Importer:
    def __init__(self) -> None:
        self.folders: dict[str, _PluginFolder] = {}

    def new_package(self, folder: _PluginFolder) -> str:
        name = f"bstd_plugins_{len(self.folders)}"
        self.folders[name] = folder
        package = sys.modules[name] = types.ModuleType(name)
        package.__path__ = [folder.path]
        return name

    def find_spec(self, name: str, *_: object) -> importlib.machinery.ModuleSpec | None:
        package, *parts = name.split(".")
        if folder := self.folders.get(package):
            for relative in (os.path.join(*parts, "__init__.py"), os.path.join(*parts) + ".py"):
                if (text := folder.text(relative)) is not None:
                    path = os.path.join(folder.path, relative)
                    spec = importlib.machinery.ModuleSpec(name, self, origin=path, loader_state=text)  # type: ignore[arg-type]
                    spec.has_location = True
                    spec.submodule_search_locations = (
                        [os.path.dirname(path)] if "__init__" in relative else None
                    )
                    return spec
        return None

    def create_module(self, _spec: object) -> None:
        return None

    def exec_module(self, module: types.ModuleType) -> None:
        assert module.__spec__ and module.__spec__.origin
        exec(compile(module.__spec__.loader_state, module.__spec__.origin, "exec"), module.__dict__)


_importer = _Importer()
sys.meta_path.insert(0, _importer)
_classes: dict[str, Any] = {}


def plugin_class(identity: str) -> Any:
    """The class of a plugin that `describe` has seen, here or in another worker."""
    if identity not in _classes:
        with observe.unobserved():
            code = ask("code", identity=identity)
            folder = _PluginFolder(code["folder"], code["sources"])
            _classes[identity] = _import(folder, code["module"], code["type"], code["kind"])
    return _classes[identity]


def is_plugin_file(path: str) -> bool:
    return any(path.startswith(folder.path + "/") for folder in _importer.folders.values())


class _ImportTracker:
    """The installed modules that this process has imported. Plugins' own files are observed when read."""

    def __init__(self) -> None:
        self.module_count = 0
        self.files: set[str] = set()
        #: Imported by a plugin's methods, so that its description does not cover them.
        self.late: set[str] = set()

    def take_new(self) -> set[str]:
        if self.module_count == len(sys.modules):
            return set()
        self.module_count = len(sys.modules)
        new = {file for file in observe.installed_modules() - self.files if not is_plugin_file(file)}
        self.files |= new
        return new


_imports = _ImportTracker()


def report_late_imports() -> None:
    """A module is imported once, but any later call may use it."""
    _imports.late |= _imports.take_new()
    for file in sorted(_imports.late):
        observe.report_path("contents", file)


def describe(plugin_type: str, kind: str, folder: str | None, requirement: str | None) -> dict[str, Any]:
    for name in _PYTHON_VARIABLES:
        observe.report_variable(name)
    observe.report_path("contents", sys.executable)
    for entry in sys.path:
        observe.report_path("listing", entry)
    origin, stem = None, kind
    if folder is None:
        with observe.unobserved():
            file, origin = _locate_in_package(plugin_type, kind, requirement or "")
        folder, name = os.path.split(file)
        stem = os.path.splitext(name)[0]
    code = _PluginFolder(folder)
    module = kind if code.has_module(kind) else stem
    found = _import(code, module, plugin_type, kind)
    for file in sorted(_imports.files):
        observe.report_path("contents", file)
    # Python's own entries in a class, and the flags, leave its behaviour alone.
    added = [name for each in found.__mro__ if each not in BuildElement.__mro__ for name in vars(each)]
    python_attributes = (
        "__module__",
        "__doc__",
        "__firstlineno__",
        "__static_attributes__",
        "__dict__",
        "__weakref__",
    )
    return {
        "folder": folder,
        "module": module,
        "defaults": f"{stem}.yaml",
        "origin": origin,
        "sources": code.sources,
        "flags": {
            name: getattr(found, name)
            for name in dir(found)
            if name.startswith("BST_") and _is_scalar(found, name)
        },
        "plain_build_element": issubclass(found, BuildElement)
        and all(name.startswith("BST_") or name in python_attributes for name in added),
    }


def _is_scalar(found: type, name: str) -> bool:
    return isinstance(getattr(found, name), (bool, int, str))


def _import(folder: _PluginFolder, name: str, plugin_type: str, kind: str) -> Any:
    def plugin_error(problem: str, reason: str | None) -> PluginError:
        return PluginError(f"The {plugin_type} plugin '{kind}' {problem}", reason=reason)

    if not folder.has_module(name):
        raise plugin_error(f"has no {name}.py in {folder.path}", None)
    try:
        module = importlib.import_module(f"{_importer.new_package(folder)}.{name}")
    except ImportError as cause:
        error = plugin_error(f"cannot be imported: {cause}", None)
        if (
            isinstance(cause, ModuleNotFoundError)
            and cause.name
            and not cause.name.startswith(("buildstream", "bstd_"))
        ):
            error.hint = _install_hint(f"the package that has '{cause.name.partition('.')[0]}'")
        raise error from cause
    _imports.take_new()
    if not hasattr(module, "setup"):
        raise plugin_error("has no setup() function", "missing-setup-function")
    if not callable(module.setup):
        raise plugin_error("has a 'setup' that is not a function", "setup-is-not-function")
    found: Any = module.setup()
    if not isinstance(found, type):
        raise plugin_error("returns no class from setup()", "setup-returns-not-type")
    if not issubclass(found, _BASES[plugin_type]):
        raise plugin_error(
            f"returns a class from setup() that is no {_BASES[plugin_type].__name__}",
            "setup-returns-bad-type",
        )

    if found.BST_MIN_VERSION is None:
        raise plugin_error(
            "sets no BST_MIN_VERSION; plugins for BuildStream 1 are not supported", "missing-min-version"
        )
    try:
        major, minor = map(int, found.BST_MIN_VERSION.split(".")[:2])
    except (AttributeError, ValueError):
        raise plugin_error(
            "has a BST_MIN_VERSION that is not 'MAJOR.MINOR'", "malformed-min-version"
        ) from None
    our_major, our_minor = get_bst_version()
    if major != our_major or minor > our_minor:
        reason = f"incompatible-{'minor' if major == our_major else 'major'}-version"
        raise plugin_error(
            f"needs BuildStream {major}.{minor}; up to {our_major}.{our_minor} is supported", reason
        )
    return found


def _install_hint(what: str) -> str:
    return f"Install {what} for {sys.executable}, or put a python3 that has it first on PATH."


def _locate_in_package(plugin_type: str, kind: str, requirement: str) -> tuple[str, str]:
    """The file of a plugin that an installed package declares, and a description of that package."""
    from importlib import metadata

    name, accepts = _parse_requirement(requirement)
    try:
        package = metadata.distribution(name)
    except metadata.PackageNotFoundError:
        error = PluginError(
            f"The {plugin_type} plugin '{kind}' needs the package {name}", reason="package-not-found"
        )
        error.hint = _install_hint(f"'{requirement}'")
        raise error from None
    if not accepts(package.version):
        message = f"The {plugin_type} plugin '{kind}' needs {requirement}, but {package.version} is installed"
        raise PluginError(message, reason="package-version-conflict")
    group = f"buildstream.plugins.{_ENTRY_POINT_GROUPS[plugin_type]}"
    modules = [point.module for point in package.entry_points if (point.group, point.name) == (group, kind)]
    spec = importlib.util.find_spec(modules[0]) if modules else None
    if not spec or not spec.origin:
        raise PluginError(
            f"The package {name} has no {plugin_type} plugin '{kind}'", reason="plugin-not-found"
        )
    folder = os.path.dirname(spec.origin)
    return spec.origin, f"python package '{name}' version {package.version} at: {folder}"


def _parse_requirement(text: str) -> tuple[str, Any]:
    if text.replace("-", "").replace("_", "").replace(".", "").isalnum():
        return text, lambda _version: True
    for parser in ("packaging.requirements", "pip._vendor.packaging.requirements"):
        try:
            requirement = importlib.import_module(parser).Requirement(text)
        except ImportError:
            continue
        except ValueError as cause:
            raise PluginError(
                f"Malformed package-name '{text}': {cause}", reason="package-malformed-requirement"
            ) from None
        return requirement.name, lambda version: requirement.specifier.contains(version, prereleases=True)  # noqa: B023
    error = PluginError(f"Checking '{text}' needs the module 'packaging'")
    error.hint = _install_hint("'packaging'")
    raise error
