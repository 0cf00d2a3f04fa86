"""Figures behind sliders, as HTML that needs no running Python and no network."""

from __future__ import annotations

import base64
import math
from collections.abc import Callable, Iterable
from html import escape
from io import BytesIO
from itertools import product
from typing import Any, NamedTuple

from .._helpers.extras import require

_MOST_FIGURES = 200  # Each is stored in the page, at some 30 kB.
_DPI = 90
# It finds its elements from the event, so that a page can show the same sliders twice.
_MOVE = (
    "let shown = 0;"
    "for (const s of this.querySelectorAll('input')) {"
    " shown = shown * (+s.max + 1) + +s.value;"
    " s.nextSibling.value = s.ariaValueText = s.dataset.names.split('|')[s.value]; }"
    "this.querySelectorAll('img').forEach((m, i) => m.style.display = i == shown ? '' : 'none');"
)
# JupyterLab would take the arrow keys for its own shortcuts.
_KEEP_ARROWS = "if (event.key.startsWith('Arrow')) event.stopPropagation();"


class _Sliders(NamedTuple):
    html: str
    summary: str

    def _repr_html_(self) -> str:
        return self.html

    def __repr__(self) -> str:
        return self.summary


def slider(draw: Callable[..., Any], /, **values: Iterable[Any]) -> Any:
    """Show a figure with a slider for each of its parameters.

    The figure is drawn beforehand for every combination of the values. So the sliders also work
    in a saved notebook or a web page, with no Python running.

    Parameters
    ----------
    draw : callable
        It takes each parameter by name, and draws a new figure with pyplot, or returns a Figure.
    **values
        For each parameter, the values of its slider. It starts at the first.

    Returns
    -------
    object
        A notebook displays it. Its attribute ``html`` holds the text for a web page.

    Examples
    --------
    >>> scene = gp.datasets.layered_scene((32, 48))
    >>> def draw(strength):
    ...     gp.plot.labels(gp.label(scene.costs, strength=strength))
    >>> gp.plot.slider(draw, strength=[0, 1, 4])
    3 figures, with a slider for strength
    """
    lists = {
        name: list(some) if isinstance(some, Iterable) else [] for name, some in values.items()
    }
    count = math.prod(map(len, lists.values()))
    if not lists or not 0 < count <= _MOST_FIGURES:
        raise ValueError(
            f"values must give a list for each parameter, as in step=[0.5, 1, 2], with at most "
            f"{_MOST_FIGURES} combinations in all, got {count if lists else 0}."
        )
    parts = [_control(name, some) for name, some in lists.items()]
    for number, chosen in enumerate(product(*lists.values())):
        setting = dict(zip(lists, chosen, strict=True))
        about = escape(", ".join(f"{name} = {_text(value)}" for name, value in setting.items()))
        parts.append(
            f'<img alt="The figure for {about}" src="data:image/png;base64,{_png(draw, setting)}" '
            f'style="max-width: 100%{"; display: none" if number else ""}">'
        )
    events = f'oninput="{escape(_MOVE)}" onkeydown="{escape(_KEEP_ARROWS)}"'
    html = f'<div class="gpde-ops-slider" {events}>{"".join(parts)}</div>'
    return _Sliders(html, f"{count} figures, with a slider for {' and '.join(lists)}")


def _text(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value).replace("|", "¦")


def _control(name: str, values: list[Any]) -> str:
    return (
        f'<label style="display: block">{escape(name)} <input type="range" min="0" value="0" '
        f'max="{len(values) - 1}" data-names="{escape("|".join(map(_text, values)))}" '
        'autocomplete="off" style="width: 16em; margin: 0 0.6em; vertical-align: middle">'
        f"<output>{escape(_text(values[0]))}</output></label>"
    )


def _png(draw: Callable[..., Any], setting: dict[str, Any]) -> str:
    """Return one figure in Base64, and close it."""
    pyplot = require("matplotlib.pyplot", "plot")
    before = set(pyplot.get_fignums())
    try:
        figure = draw(**setting)
        if not hasattr(figure, "savefig"):
            if len(new := set(pyplot.get_fignums()) - before) != 1:
                raise ValueError(
                    f"draw must make one new figure, got {len(new)}; begin it with plt.subplots(), "
                    "and leave out plt.show()."
                )
            figure = pyplot.figure(*new)
        figure.savefig(buffer := BytesIO(), format="png", dpi=_DPI)
    finally:
        for number in set(pyplot.get_fignums()) - before:
            pyplot.close(number)
    return base64.b64encode(buffer.getvalue()).decode()
