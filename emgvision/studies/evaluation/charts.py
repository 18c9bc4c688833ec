"""Charts and pages that stand alone in one HTML file."""

import base64
import io
from collections.abc import Mapping, Sequence
from typing import Any

import jinja2
import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emgvision import __version__


def plain(text: str) -> str:
    """A user's `text` safe from matplotlib's formula parser, and its hiding of labels that begin with `_`."""
    return "\N{ZERO WIDTH SPACE}" * text.startswith("_") + text.replace("$", r"\$")


def panels(count: int, width: float = 4.0, height: float = 3.2, columns: int = 3) -> tuple[Figure, list[Axes]]:
    """Make a figure of `count` plots in up to `columns`, each of `width` by `height` inches."""
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = Figure((width * columns, height * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def figure_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()


def figure_svg(figure: Figure) -> bytes:
    """`figure` for a paper. Its text stays text, which an editor can change."""
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    return buffer.getvalue()


def data_uri(png: bytes) -> str:
    """`png` in the form that stands inside a page."""
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def show(value: Any, decimals: int = 3) -> str:
    """Format `value` for a report, a number with this many `decimals`."""
    if value is None:
        return "n/a"
    return f"{value:.{decimals}f}" if isinstance(value, float) else str(value)


def shaded(counts: Sequence[Sequence[int]]) -> list[list[tuple[int, float]]]:
    """Each of the `counts` with its share of its row."""
    return [[(count, count / max(1, int(np.sum(row)))) for count in row] for row in counts]


def render_page(template: str, values: Mapping[str, Any]) -> str:
    """Fill the HTML `template` with `values`, whose text stays text."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("emgvision.studies.evaluation"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters.update(show=show, shaded=shaded)
    return environment.get_template(template).render(version=__version__, **values)
