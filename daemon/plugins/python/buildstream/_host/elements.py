"""The daemon's calls about elements."""

from __future__ import annotations

from typing import Any

from .._exceptions import BstError, ElementError, ImplError, LoadError
from ..element import DependencyConfiguration, Element
from ..exceptions import LoadErrorReason
from ..node import _node_from_daemon
from ..plugin import _messages_muted
from ..sandbox import Sandbox
from .loading import plugin_class

Spec = dict[str, Any]

#: The element being built, which keeps its state from one step to the next.
_current_build: tuple[Element, Sandbox]


def _create_element(spec: Spec) -> Element:
    element: Element = plugin_class(spec["plugin"])(spec)
    element._configure()
    return element


def _create_and_preflight(spec: Spec, dependencies: list[Spec]) -> Element:
    element = _create_element(spec)
    configurations = [
        DependencyConfiguration(
            element._bstd_element_for(each["element"]), each["path"], config and _node_from_daemon(config)
        )
        for each in dependencies
        for config in each["configs"] or [None]
    ]
    if type(element).configure_dependencies is not Element.configure_dependencies:
        element.configure_dependencies(configurations)
    elif config := next((each.config for each in configurations if each.config), None):
        error: BstError = LoadError(
            f"{config.get_provenance()}: "
            f"The dependencies of a '{element.get_kind()}' element take no configuration",
            LoadErrorReason.INVALID_DEPENDENCY_CONFIG,
        )
        error.place = config._place
        raise error
    try:
        element.preflight()
    except BstError as error:
        error.args, error.domain = (f"{element}: {error}",), ElementError.DOMAIN
        raise
    return element


def configure_element(spec: Spec, dependencies: list[Spec]) -> dict[str, Any]:
    element = _create_and_preflight(spec, dependencies)
    return {"key": element.get_unique_key(), "runs_commands": bool(element.BST_RUN_COMMANDS)}


def generate_script(spec: Spec) -> str | None:
    try:
        return _create_element(spec).generate_script()
    except ImplError:
        return None


def configure_sandbox(spec: Spec, dependencies: list[Spec]) -> None:
    global _current_build
    with _messages_muted():
        element, sandbox = _current_build = _create_and_preflight(spec, dependencies), Sandbox()
        # Some plugins set attributes in get_unique_key() that they use later.
        element.get_unique_key()
    element.configure_sandbox(sandbox)


def stage_element() -> None:
    element, sandbox = _current_build
    element.stage(sandbox)


def assemble() -> str:
    element, sandbox = _current_build
    folder: str | None = element.assemble(sandbox)
    if folder is None:
        folder = ".nothing"
        sandbox.get_virtual_directory().open_directory(folder, create=True)
    return folder
