"""An executed notebook as a page that needs no script and no network. Maths becomes MathML."""

from functools import cache
from typing import Any

from markupsafe import Markup

from mlcm_core._pages import render_page


def notebook_page(notebook: Any, name: str) -> str:
    """The page for `<name>.ipynb`. Code is folded, and figures link to the site's files."""
    from pygments import highlight
    from pygments.formatters import HtmlFormatter
    from pygments.lexers import PythonLexer

    style, cells = HtmlFormatter(), []
    for cell in notebook.cells:
        tags = cell.metadata.get("tags", [])
        if cell.cell_type == "markdown":
            cells.append({"prose": prose(cell.source)})
        elif cell.cell_type == "code" and "injected-parameters" not in tags:
            code = Markup(highlight(cell.source, PythonLexer(), style))
            lines = cell.source.count("\n") + 1
            cells.append({"code": code, "lines": lines, "tags": tags, "outputs": cell.outputs})
    title = notebook.cells[0].source.partition("\n")[0].lstrip("# ")
    colours = Markup(style.get_style_defs(".highlight"))
    context = {"name": name, "title": title, "cells": cells, "colours": colours, "prose": prose}
    return render_page("notebook.html", **context)


def prose(markdown: str) -> Markup:
    """Markdown as HTML, with its TeX typeset."""
    return Markup(_markdown()(markdown))


@cache
def _markdown() -> Any:
    import mistune
    from latex2mathml.converter import convert

    class Renderer(mistune.HTMLRenderer):
        def inline_math(self, text: str) -> str:
            return convert(text)

        def block_math(self, text: str) -> str:
            return convert(text, display="block")

    return mistune.create_markdown(renderer=Renderer(escape=True), plugins=["math", "table"])
