"""Modules and parameters inside objects that are no modules, such as a step, a prior or a family of operators."""

import inspect
from collections.abc import Iterator, Mapping
from functools import partial

from torch import Tensor, nn

DEEPEST = 6


def learnables(owner: object, name: str = "", depth: int = 0) -> dict[str, nn.Module | nn.Parameter]:
    """Each by its path in `owner`, joined by underscores."""
    if isinstance(owner, nn.Parameter) or (isinstance(owner, nn.Module) and list(owner.parameters())):
        return {name: owner}
    found: dict[str, nn.Module | nn.Parameter] = {}
    for key, child in _children(owner) if depth < DEEPEST else ():
        found |= learnables(child, f"{name}_{key}".removeprefix("_").replace(".", "_"), depth + 1)
    return found


def _children(owner: object) -> Iterator[tuple[object, object]]:
    if isinstance(owner, partial):
        yield from owner.keywords.items()
    elif isinstance(owner, Mapping):
        yield from owner.items()
    elif isinstance(owner, list | tuple):
        yield from enumerate(owner)
    elif not (isinstance(owner, Tensor | type) or inspect.isroutine(owner) or inspect.ismodule(owner)):
        yield from getattr(owner, "__dict__", {}).items()


class Parts(nn.Module):
    """Holds them as they are, so that they move, train and are saved with the module that holds this."""

    def __init__(self, parts: Mapping[str, nn.Module | nn.Parameter]) -> None:
        super().__init__()
        for name, part in parts.items():
            setattr(self, f"{name}_" if hasattr(self, name) else name, part)
