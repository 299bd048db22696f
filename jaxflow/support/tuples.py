"""Named tuples that gained attributes after their fields were fixed."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import jax


class WithExtras:
    """A base, before a named tuple, for a class whose constructor also takes ``_extras`` by name.

    It still unpacks into the tuple's fields alone, and the extras pass through ``jit``.
    """

    _extras: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node_class(cls)

    def _named_extras(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._extras}

    def _replace(self: Any, /, **changes: Any) -> Any:
        values = self._asdict() | self._named_extras() | changes
        fields = [values.pop(name) for name in self._fields]
        return type(self)(*fields, **values)

    def tree_flatten(self: Any) -> tuple[tuple[Any, ...], None]:
        return (*self, *self._named_extras().values()), None

    @classmethod
    def tree_unflatten(cls, _: None, children: Sequence[Any]) -> Self:
        count = len(children) - len(cls._extras)
        return cls(*children[:count], **dict(zip(cls._extras, children[count:], strict=True)))
