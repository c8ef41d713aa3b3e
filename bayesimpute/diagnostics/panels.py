"""A figure with a small panel for each column."""

import math
from collections.abc import Sequence
from typing import Any

from .._display import new_figure, plain

_MOST_PANELS = 24


def column_panels(names: Sequence[Any], title: str) -> tuple[Any, dict[Any, Any]]:
    shown = names[:_MOST_PANELS]
    across = min(max(len(shown), 1), 3 if len(shown) != 4 else 2)
    down = max(1, math.ceil(len(shown) / across))
    figure, axes = new_figure(
        down, across, (max(3.3 * across, 5.5), 0.8 + 2.2 * down), squeeze=False
    )
    # Otherwise a title reads as the label of the axis above it.
    figure.get_layout_engine().set(hspace=0.08)
    for axis in axes.flat[len(shown) :]:
        axis.set_visible(False)
    for axis, name in zip(axes.flat, shown, strict=False):
        axis.set_title(short(name, 32), fontsize=10, fontweight="bold")
        axis.tick_params(labelsize=8)
    if len(shown) < len(names):
        title += f" (first {len(shown)} of {len(names)} columns)"
    figure.suptitle(title if shown else "Nothing was imputed")
    return figure, dict(zip(shown, axes.flat, strict=False))


def short(label: object, length: int = 20) -> str:
    text = str(label)
    return plain(text if len(text) <= length else text[: length - 1] + "…")
