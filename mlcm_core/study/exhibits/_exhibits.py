"""Saving tables and figures under the paper's labels."""

import html
import io
import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from IPython.display import display

from mlcm_core._files import as_text, csv_text, write_files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "[": "{[}",  # after a row's end, these two would be read as its arguments
    "*": "{*}",
    **{c: f"${c}$" for c in "<>|"},
    **{
        c: f"$\\{name}$"
        for c, name in zip(
            "±×≥≤≻γσεβ",
            ("pm", "times", "geq", "leq", "succ", "gamma", "sigma", "varepsilon", "beta"),
            strict=True,
        )
    },
    "²": "$^2$",
}
_NUMBER = re.compile(r"[+-]\d+(\.\d+)?")


def latex_text(text: str) -> str:
    """Text that LaTeX prints as it is."""
    return "".join(_LATEX.get(character, character) for character in text)


class Exhibits:
    """One notebook's tables and figures. Each is saved, shown, and listed for the index page."""

    def __init__(self, notebook: str, folder: Path) -> None:
        self._notebook, self._folder = notebook, folder
        self._entries: dict[str, dict[str, Any]] = {}
        self._experiments: dict[str, str] = {}
        self._commits: set[str] = set()

    def table(
        self, label: str, frame: pd.DataFrame, caption: str, *, runs: int | str, digits: int = 2
    ) -> None:
        """Save a table as CSV and LaTeX. `runs` is their number, or a phrase in its place."""
        caption, name = _with_runs(caption, runs), _file_name(label)
        header = [str(column) for column in frame.columns]
        cells = [[_cell(value, digits) for value in row] for row in frame.astype(object).to_numpy()]
        lines = [" & ".join(map(latex_text, row)) + r" \\" for row in (header, *cells)]
        latex = [
            r"\begin{table}\centering % needs the packages booktabs and adjustbox",
            r"\begin{adjustbox}{max width=\textwidth, max totalheight=0.85\textheight}",
            rf"\begin{{tabular}}{{{'l' * len(header)}}}",
            *(r"\toprule", lines[0], r"\midrule", *lines[1:], r"\bottomrule"),
            r"\end{tabular}\end{adjustbox}",
            rf"\caption{{{latex_text(caption)}}}\label{{{label}}}",
            r"\end{table}",
        ]
        text = pd.DataFrame(
            [[cell if _NUMBER.fullmatch(cell) else as_text(cell) for cell in row] for row in cells],
            columns=list(map(as_text, header)),
        ).to_csv(index=False, lineterminator="\n")
        files = {f"{name}.csv": text, f"{name}.tex": "\n".join(latex) + "\n"}
        page = pd.DataFrame(cells, columns=header).to_html(index=False, border=0, justify="left")
        page = re.sub(r">\s+<", "><", page)
        self._add(label, files, caption, page)
        plain = f"Table {label}: {len(frame)} rows of {', '.join(header)}"
        display(
            {"text/html": f"{page}<p>{html.escape(caption)}</p>", "text/plain": plain}, raw=True
        )

    def figure(self, label: str, figure: "Figure", caption: str, *, runs: int | str) -> None:
        """Save a figure as PNG and PDF, with its number of runs printed on it."""
        note = _with_runs("", runs).strip()
        figure.supxlabel(note, fontsize="small", color="#555555", x=0.995, ha="right")
        caption, name = _with_runs(caption, runs), _file_name(label)
        png, pdf = io.BytesIO(), io.BytesIO()
        figure.savefig(png, format="png", dpi=110, metadata={"Software": None})
        figure.set_layout_engine("none")  # keep the layout that was just computed
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None, "Creator": None})
        page = f'<img src="{name}.png" alt="{html.escape(caption)}" loading="lazy">'
        self._add(
            label, {f"{name}.png": png.getvalue(), f"{name}.pdf": pdf.getvalue()}, caption, page
        )
        display({"image/png": png.getvalue(), "text/plain": f"Figure {label}"}, raw=True)
        display({"text/html": f"<p>{html.escape(caption)}</p>", "text/plain": "Caption"}, raw=True)

    def data(self, name: str, frame: pd.DataFrame) -> None:
        """Save numbers for other programs as a CSV file, at full precision."""
        rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
        write_files(self._folder, {name: csv_text(list(frame.columns), rows)})

    def _drawn_from(self, experiment: str, code: str, commits: set[str]) -> None:
        """Note which code computed the runs behind the exhibits, for the site to say."""
        self._experiments[experiment] = code
        self._commits |= commits

    def _add(self, label: str, files: dict[str, Any], caption: str, page: str) -> None:
        write_files(self._folder, files)
        self._entries[label] = {
            "label": label,
            "files": list(files),
            "caption": caption,
            "html": page,
        }
        listing = {
            "experiments": self._experiments,
            "commits": sorted(self._commits),
            "exhibits": list(self._entries.values()),
        }
        write_files(self._folder / ".parts", {f"{self._notebook}.json": json.dumps(listing)})


def _with_runs(caption: str, runs: int | str) -> str:
    return f"{caption} {runs}." if isinstance(runs, str) else f"{caption} {runs} runs."


def _file_name(label: str) -> str:
    return re.sub(r"[^\w.]+", "_", label).replace(".", "-")


def _cell(value: object, digits: int) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.{digits}f}" if isinstance(value, float) else str(value)
