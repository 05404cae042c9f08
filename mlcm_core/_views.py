"""How our objects show themselves in a notebook."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_ROWS, _COLUMNS, _CHARACTERS = 10, 20, 120  # the most of a table, and of a cell, that is shown


def html_view(
    title: str,
    facts: Mapping[str, object],
    tables: Mapping[str, "pd.DataFrame"],
    note: str = "",
    rows: int = _ROWS,
) -> str:
    """The HTML for a `_repr_html_`. All text stays text: neither markup nor a formula.

    Parameters
    ----------
    title : str
        The first line, usually the name of the class.
    facts : mapping of str to object
        Labels and their values. Numbers are formatted, and None and NaN are left blank.
    tables : mapping of str to pandas.DataFrame
        Captions and their tables. An index is shown unless it is unnamed and of whole numbers.
    note : str
        A closing sentence, such as how to get the whole tables.
    rows : int
        The most rows shown of each table. A line below a longer table says how many it has.

    Returns
    -------
    str
        An HTML fragment that takes its colours from the page's theme.
    """
    # Only a notebook needs the templates, so importing the library does not load them.
    from mlcm_core._pages import render_page

    return render_page(
        "view.html",
        title=title,
        facts=[(label, _text(value)) for label, value in facts.items()],
        tables=[_excerpt(caption, table, rows) for caption, table in tables.items()],
        note=note,
    )


def frame(rows: Sequence[Sequence[object]], columns: Sequence[str]) -> "pd.DataFrame":
    """Rows as a DataFrame. pandas is slow to import, so it is loaded only now."""
    import pandas as pd

    return pd.DataFrame(rows, columns=list(columns))


def counted(number: int, noun: str) -> str:
    """A number with its noun, such as "1 seat" or "1,200 seats"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def tables_note(tables: Sequence[str]) -> str:
    """The line that ends a view, and says what `to_frame` offers."""
    return f"to_frame(table) gives a whole table as a DataFrame: {', '.join(map(repr, tables))}."


def _excerpt(caption: str, table: "pd.DataFrame", rows: int) -> dict[str, Any]:
    head = table.head(rows)
    if any(head.index.names) or (len(head) and head.index.dtype.kind not in "iu"):
        names = [name or "" for name in head.index.names]
        head = head.reset_index(names=names, allow_duplicates=True)
    shown = head.iloc[:, :_COLUMNS]
    sizes = {"rows": (len(shown), len(table)), "columns": (shown.shape[1], head.shape[1])}
    cuts = [
        f"{part:,} of {whole:,} {name}" for name, (part, whole) in sizes.items() if part < whole
    ]
    return {
        "caption": caption,
        "headings": [_text(heading) for heading in shown.columns],
        "sides": ["right" if dtype.kind in "iuf" else "left" for dtype in shown.dtypes],
        "rows": [
            [_text(cell) for cell in row]
            for row in shown.astype(object).where(shown.notna(), None).to_numpy()
        ],
        "cut": " and ".join(cuts),
    }


def _text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if isinstance(value, Real):
        number = float(value)
        if math.isnan(number):
            return ""
        return f"{number:,.0f}" if abs(number) >= 1000 else f"{number:.4g}"
    if isinstance(value, tuple):
        value = ", ".join(filter(None, map(_text, value)))
    text = "" if value is None else str(value)
    return text if len(text) <= _CHARACTERS else text[: _CHARACTERS - 1] + "…"
