"""Elements: what turns sources and dependencies into an artifact."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from ._exceptions import ElementError
from ._host.channel import ask
from .node import MappingNode, ScalarNode, SequenceNode, _node_from_daemon
from .plugin import Plugin
from .sandbox import Sandbox
from .types import OverlapAction
from .utils import FileListResult

if TYPE_CHECKING:
    from .source import Source

__all__ = ["DependencyConfiguration", "Element", "ElementError"]

#: The daemon's number for the element that the plugin is.
_OWN = 0


@dataclass
class DependencyConfiguration:
    element: Element
    #: As it was written, with any junction.
    path: str
    config: MappingNode[Any] | None


class Element(Plugin):
    """A plugin's base class, and also the view that it has of its dependencies."""

    BST_ARTIFACT_VERSION: ClassVar[int] = 0
    BST_STRICT_REBUILD = False
    BST_FORBID_RDEPENDS = False
    BST_FORBID_BDEPENDS = False
    BST_FORBID_SOURCES = False
    BST_RUN_COMMANDS = True
    BST_ELEMENT_HAS_ARTIFACT = True

    _TYPE_TAG = "element"

    def __init__(self, spec: dict[str, Any], known: dict[int, Element] | None = None) -> None:
        """`known` holds the elements met so far, so that each is one object."""
        super().__init__(spec)
        self.project_name: str = spec["project_name"]
        self.normal_name = self.name.removesuffix(".bst").replace("/", "-")
        self._bstd_number: int = spec["number"]
        self.__known = {} if known is None else known
        self.__known[self._bstd_number] = self
        self.__sources: list[Source] | None = None
        self.__environment: dict[str, str] | None = None

    def __lt__(self, other: Element) -> bool:
        return self.name < other.name

    def __ask(self, question: str, **arguments: object) -> Any:
        return ask("element", element=self._bstd_number, question={"is": question, **arguments})

    def _bstd_element_for(self, spec: dict[str, Any]) -> Element:
        return self.__known.get(spec["number"]) or Element(spec, self.__known)

    def configure_dependencies(self, dependencies: Iterable[DependencyConfiguration]) -> None:
        """A kind that does not implement this takes no `config` on its dependencies."""

    def configure_sandbox(self, sandbox: Sandbox) -> None:
        raise self._not_implemented("configure_sandbox")

    def stage(self, sandbox: Sandbox) -> None:
        raise self._not_implemented("stage")

    def assemble(self, sandbox: Sandbox) -> str:
        """Returns the folder of the sandbox that becomes the artifact."""
        raise self._not_implemented("assemble")

    def generate_script(self) -> str:
        raise self._not_implemented("generate_script")

    def sources(self) -> Iterator[Source]:
        from ._host.sources import create_source

        if self.__sources is None:
            self.__sources = [create_source(spec) for spec in self.__ask("sources")]
        return iter(self.__sources)

    def dependencies(
        self, selection: Sequence[Element] | None = None, *, recurse: bool = True
    ) -> Iterator[Element]:
        """In staging order: what the plugin's own element is built with, or what any other needs to run."""
        numbers = [element._bstd_number for element in ([self] if selection is None else selection)]
        return iter(
            [
                self._bstd_element_for(spec)
                for spec in self.__ask("dependencies", selection=numbers, recurse=recurse)
            ]
        )

    def search(self, name: str) -> Element | None:
        found = self.__ask("search", name=name)
        return self._bstd_element_for(found) if found else None

    def node_subst_vars(self, node: ScalarNode) -> str:
        """Deprecated: configuration arrives expanded."""
        return str(node.as_str())

    def node_subst_sequence_vars(self, node: SequenceNode[ScalarNode]) -> list[str]:
        """Deprecated: configuration arrives expanded."""
        return node.as_str_list()

    def get_variable(self, varname: str) -> Any:
        return self.__ask("variable", name=varname)

    def get_environment(self) -> dict[str, str]:
        if self.__environment is None:
            self.__environment = dict(self.__ask("environment"))
        return self.__environment

    def get_public_data(self, domain: str) -> Any:
        """A copy: to change it, pass it to `set_public_data`."""
        data = self.__ask("public-data", domain=domain)
        return data and _node_from_daemon(data)

    def set_public_data(self, domain: str, data: MappingNode[Any] | None) -> None:
        if self._bstd_number != _OWN:
            raise ElementError(
                f"The public data of {self.name} cannot be changed by an element that depends on it"
            )
        Sandbox()._ask("set-public-data", domain=domain, data=data and data.strip_node_info())

    def get_artifact_name(self, key: str | None = None) -> str:
        return str(self.__ask("artifact-name", key=key))

    def compute_manifest(
        self, *, include: list[str] | None = None, exclude: list[str] | None = None, orphans: bool = True
    ) -> Iterator[str]:
        """The paths of the artifact that belong to the chosen split domains."""
        selection = _selection(include, exclude, orphans)
        paths: list[str] = Sandbox()._ask("manifest", element=self._bstd_number, selection=selection)
        return iter(paths)

    def stage_artifact(
        self,
        sandbox: Sandbox,
        *,
        path: str | None = None,
        action: OverlapAction = OverlapAction.WARNING,
        include: list[str] | None = None,
        exclude: list[str] | None = None,
        orphans: bool = True,
    ) -> FileListResult:
        """Stages this element's artifact alone."""
        return FileListResult(
            **_stage(sandbox, [self], path, action, _selection(include, exclude, orphans), True)
        )

    def stage_dependency_artifacts(
        self,
        sandbox: Sandbox,
        selection: Sequence[Element] | None = None,
        *,
        path: str | None = None,
        action: OverlapAction = OverlapAction.WARNING,
        include: list[str] | None = None,
        exclude: list[str] | None = None,
        orphans: bool = True,
    ) -> None:
        """Stages the artifacts of `dependencies(selection)`."""
        _stage(
            sandbox, self.dependencies(selection), path, action, _selection(include, exclude, orphans), False
        )

    def stage_sources(self, sandbox: Sandbox, directory: str) -> None:
        sandbox._ask("stage-sources", element=self._bstd_number, path=directory)

    def integrate(self, sandbox: Sandbox) -> None:
        """Runs this element's integration commands."""
        with sandbox.batch():
            for command in sandbox._ask("integration-commands", element=self._bstd_number):
                sandbox._add_step({"command": command})

    def run_cleanup_commands(self, sandbox: Sandbox) -> None:
        """At the end of a batch: empties the build root, unless something needs it afterwards."""
        if build_root := sandbox._ask("disposable-build-root"):
            sandbox._add_step({"clean": build_root})

    @contextmanager
    def subsandbox(self, sandbox: Sandbox) -> Iterator[Sandbox]:
        """For the length of the block, staging goes to an empty root."""
        sandbox._ask("enter-subsandbox")
        inner = _Subsandbox()
        try:
            yield inner
        finally:
            inner.digest = sandbox._ask("leave-subsandbox")


class _Subsandbox(Sandbox):
    #: Of what was staged, once the block has ended.
    digest = ""


def _selection(include: list[str] | None, exclude: list[str] | None, orphans: bool) -> dict[str, Any]:
    return {"include": list(include or ()), "exclude": list(exclude or ()), "orphans": bool(orphans)}


def _stage(
    sandbox: Sandbox,
    elements: Iterable[Element],
    path: str | None,
    action: OverlapAction,
    selection: dict[str, Any],
    report: bool,
) -> Any:
    numbers = [element._bstd_number for element in elements]
    return sandbox._ask(
        "stage",
        elements=numbers,
        path=path or "/",
        on_overlap=action.value,
        selection=selection,
        report=report,
    )
