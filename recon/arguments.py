"""Objects that remember how they were made, so that a checkpoint can make them again."""

import inspect
from typing import Any, Self


class RemembersArguments:
    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        instance = super().__new__(cls)
        vars(instance)["_made_with"] = args, kwargs
        return instance


def arguments_given(instance: RemembersArguments) -> dict[str, Any]:
    """By name."""
    args, kwargs = vars(instance)["_made_with"]
    names = list(inspect.signature(type(instance).__init__).parameters)[1:]
    return dict(zip(names, args, strict=False)) | kwargs
