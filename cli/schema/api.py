"""The Python API, described from its own signatures and docstrings."""

import ast
import inspect
import re
import textwrap
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, get_args, get_origin

import earstream

_SECTIONS = {
    "Live pipelines": ("start", "connect", "Run", "Subscription", "Epochs", "Epoch"),
    "Recordings": ("read", "process", "Recording", "Marker"),
    "Your own services": ("Stage", "Source", "Sink", "check_chunking"),
    "Streams": ("Chunk", "StreamInfo", "Channel"),
    "Errors": ("EarstreamError", "InputError"),
}
_FOR_THE_RUNTIME = {"run", "receive", "is_verbatim", "of_source"}
"""Methods without an underscore that only earstream itself has a use for."""
_ALIASES = {"EVENTS": "'events'", "Floats": "NDArray[np.float64]", "Flags": "NDArray[np.bool_]"}
_INTRODUCTION = """# Python API

Written by `earstream schema api`, from the docstrings. Whatever `earstream` does not export is
private. [Closed loops](closed-loops.md), [Files](files.md#process) and
[Your own stages](stages.md) have examples.
"""


def markdown() -> str:
    """The page `docs/api.md`."""
    parts = [_INTRODUCTION.rstrip()]
    for heading, names in _SECTIONS.items():
        parts.append(f"## {heading}")
        for name in names:
            parts += [f"### {name}", *_describe(getattr(earstream, name))]
    return "\n\n".join(parts) + "\n"


def _describe(exported: Any) -> list[str]:
    """The paragraphs for a function or a class."""
    definition = _definition(exported)
    text = ast.get_docstring(definition) or ""
    if isinstance(definition, ast.FunctionDef):
        return [f"`{_signature(definition)}`", text]
    # A private base class's members are shown with its subclass. Libraries' bases are left out.
    owners = [each for each in exported.__mro__ if each.__module__.startswith("earstream.")]
    aliases = _ALIASES | _type_arguments(exported)
    members: dict[str, str] = {}
    for owner in owners:
        for signature, doc in _members(_definition(owner), attributes=owner is exported):
            name = re.split(r"\W", signature)[0]
            if not name.startswith("_"):
                spelt_out = re.sub(r"\w+", lambda word: aliases.get(word[0], word[0]), signature)
                members.setdefault(
                    name, f"- `{spelt_out}`\n\n{textwrap.indent(doc, '  ')}".rstrip()
                )
    return [text, *members.values()]


def _type_arguments(exported: type) -> dict[str, str]:
    """What the type variables of a generic base class stand for, such as `{"T": "Chunk"}`."""
    return {
        variable.__name__: argument.__name__
        for base in getattr(exported, "__orig_bases__", ())
        for variable, argument in zip(
            getattr(get_origin(base), "__parameters__", ()), get_args(base), strict=True
        )
    }


def _definition(exported: Any) -> ast.ClassDef | ast.FunctionDef:
    # The source keeps the annotations as they were written, whatever numpy's version.
    (definition,) = ast.parse(inspect.getsource(exported)).body
    assert isinstance(definition, ast.ClassDef | ast.FunctionDef)
    return definition


def _members(definition: Any, attributes: bool = False) -> Iterator[tuple[str, str]]:
    """The signature and docstring of each field, property and method.

    With `attributes`, also of those that `__init__` annotates.
    """
    for node, following in pairwise([*definition.body, None]):
        if isinstance(node, ast.AnnAssign):
            name = ast.unparse(node.target).removeprefix("self.")
            text = ast.literal_eval(following.value) if isinstance(following, ast.Expr) else ""
            yield f"{name}: {ast.unparse(node.annotation)}", inspect.cleandoc(text)
        elif isinstance(node, ast.FunctionDef) and node.name == "__init__" and attributes:
            yield from _members(node)
        elif isinstance(node, ast.FunctionDef) and node.name not in _FOR_THE_RUNTIME:
            yield _signature(node), ast.get_docstring(node) or ""


def _signature(function: ast.FunctionDef) -> str:
    returns = ast.unparse(function.returns) if function.returns else "None"
    if "property" in map(ast.unparse, function.decorator_list):
        return f"{function.name}: {returns}"
    arguments = ast.unparse(function.args).removeprefix("self").removeprefix(", ")
    return f"{function.name}({arguments.replace('=', ' = ')}) -> {returns}"
