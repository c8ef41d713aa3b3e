"""Options that name one column, several or none."""

from collections.abc import Hashable, Iterable, Sequence

Names = Hashable | Sequence[Hashable] | None


def as_names(names: Names) -> tuple[Hashable, ...]:
    """An option that takes one column, several or none, as a tuple."""
    if names is None:
        return ()
    several = isinstance(names, Iterable) and not isinstance(names, str | bytes)
    return tuple(names) if several else (names,)  # type: ignore[arg-type]
