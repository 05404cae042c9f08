"""Saving tables and figures under the paper's labels, and answers in words."""

import csv
import html
import io
import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from IPython.display import display

from mlcm_core._files import as_text, csv_text, write_files
from mlcm_core.study._markets import Markets
from mlcm_core.study._published import published
from mlcm_core.study.exhibits._plots import plotted_points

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
_NUMBER = r"[+-]?\d+(?:\.\d+)?(?:e[+-]\d+)?"
_NUMBERS = re.compile(rf"{_NUMBER}( to {_NUMBER}| \[{_NUMBER}, {_NUMBER}\])?")  # never a formula
_PLUS_MINUS = re.compile(rf"({_NUMBER}) ± ({_NUMBER})")
_LEAST_P = 0.0001


def latex_text(text: str) -> str:
    """Text that LaTeX prints as it is.

    Parameters
    ----------
    text : str
        Plain text, which may hold LaTeX's special characters and our few mathematical ones.

    Returns
    -------
    str
        The same in LaTeX.
    """
    return "".join(_LATEX.get(character, character) for character in text)


class Exhibits:
    """One notebook's tables, figures and answers. Each is saved, shown, and listed for the site.

    A `Study` makes its own, as `study.exhibits`. Off the paper's settings, these state the setting
    in every caption and answer, and drop the paper's exhibit numbers and all columns whose names
    end in "(paper)".

    Parameters
    ----------
    notebook : str
        The name under which the exhibits are listed.
    folder : pathlib.Path
        Where their files go.

    Attributes
    ----------
    setting : str or None
        Set it to a sentence, or to "" for none, if the notebook's markets are not the study's.
        It then stands in place of the study's sentence on the setting.
    """

    def __init__(self, notebook: str, folder: Path) -> None:
        self._notebook, self._folder = notebook, folder
        self._entries: dict[str, dict[str, Any]] = {}
        self._answers: dict[str, str] = {}
        self._experiments: dict[str, str] = {}
        self._markets: dict[tuple[str, int], dict[str, Any]] = {}
        self._commits: set[str] = set()
        self._simulated: Markets | None = None
        self._at_paper = True
        self.setting: str | None = None

    def table(
        self,
        label: str,
        frame: pd.DataFrame,
        caption: str,
        *,
        runs: int | str,
        digits: int = 2,
        setting: str | None = None,
    ) -> None:
        """Save a table as CSV and LaTeX.

        Parameters
        ----------
        label : str
            The LaTeX label, after which the files are named.
        frame : pandas.DataFrame
            The table. Numbers in a column "p" or "p (...)" are p-values. In the CSV a column of
            "mean ± half-width" becomes two columns of numbers.
        caption : str
            Plain text.
        runs : int or str
            The number of runs, or a phrase in its place. It ends the caption.
        digits : int
            Decimal places of the floats.
        setting : str, optional
            As the attribute `setting`, for this table alone.
        """
        if not self._at_paper:
            frame = frame.loc[:, [not str(column).endswith("(paper)") for column in frame.columns]]
        caption, name = _with_runs(caption + self._note(caption, setting), runs), _file_name(label)
        header = [str(column) for column in frame.columns]
        cells = [
            [_cell(value, column, digits) for column, value in zip(header, row, strict=True)]
            for row in frame.astype(object).to_numpy()
        ]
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
        files = {f"{name}.csv": _csv(header, cells), f"{name}.tex": "\n".join(latex) + "\n"}
        page = pd.DataFrame(cells, columns=header).to_html(index=False, border=0, justify="left")
        page = re.sub(r">\s+<", "><", page)
        caption = self._add(label, files, caption, page)
        plain = f"Table {label}: {len(frame)} rows of {', '.join(header)}"
        display({"text/html": f"{page}{caption}", "text/plain": plain}, raw=True)

    def figure(self, label: str, figure: "Figure", caption: str, *, runs: int | str) -> None:
        """Save a figure as PNG and PDF, and its points as CSV.

        Parameters
        ----------
        label : str
            The LaTeX label, after which the files are named.
        figure : matplotlib.figure.Figure
            The figure, for instance from `new_figure`.
        caption : str
            Plain text.
        runs : int or str
            The number of runs, a phrase in its place, or "" for none. It ends the caption, and is
            printed on the figure.
        """
        from matplotlib import rc_context

        if runs:
            note = _with_runs(self._note(figure.get_suptitle()), runs).strip()
            figure.supxlabel(note, fontsize="small", color="#555555", x=0.995, ha="right")
        caption, name = _with_runs(caption + self._note(caption), runs), _file_name(label)
        png, pdf = io.BytesIO(), io.BytesIO()
        figure.savefig(png, format="png", dpi=110, metadata={"Software": None})
        figure.set_layout_engine("none")  # keep the layout that was just computed
        with rc_context({"pdf.fonttype": 42}):  # publishers refuse the default, Type 3
            figure.savefig(pdf, format="pdf", metadata={"CreationDate": None, "Creator": None})
        files: dict[str, Any] = {f"{name}.png": png.getvalue(), f"{name}.pdf": pdf.getvalue()}
        if points := plotted_points(figure):
            columns = ("x_axis", "y_axis", "series", "x", "y", "y_ci")
            files[f"{name}.csv"] = csv_text(columns, points)
        page = f'<img src="{name}.png" alt="{html.escape(caption)}" loading="lazy">'
        caption = self._add(label, files, caption, page)
        shown = {"image/png": png.getvalue(), "text/plain": f"Figure {label}"}
        display(shown, raw=True, metadata={"file": f"{name}.png"})
        display({"text/html": caption, "text/plain": "Caption"}, raw=True)

    def answer(self, text: str, topic: str = "") -> None:
        """Show the notebook's answer, or that on one of its topics. The site repeats it.

        Parameters
        ----------
        text : str
            Plain text. Line breaks count as spaces.
        topic : str
            A heading, for a notebook that has several answers.
        """
        text = " ".join(text.split())
        self._answers[topic] = text = text + self._note(text)
        self._list()
        page = f'<p class="answer">{html.escape(text)}</p>'
        display({"text/html": page, "text/plain": "Answer"}, raw=True)

    def data(self, name: str, frame: pd.DataFrame) -> None:
        """Save numbers for other programs as a CSV file, at full precision.

        Parameters
        ----------
        name : str
            The file's name, with its ending.
        frame : pandas.DataFrame
            The numbers. A missing one becomes an empty cell.
        """
        rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
        write_files(self._folder, {name: csv_text(list(frame.columns), rows)})

    def _describe(self, markets: Markets) -> None:
        """Take note of the markets that the study simulates."""
        self._simulated, self._at_paper = markets, markets.at_paper

    def _note(self, text: str, setting: str | None = None) -> str:
        """What to append to a text so that it states the setting."""
        note = self.setting if setting is None else setting
        if note is None and self._simulated:
            note = self._simulated.note(text)
        return f" {note}" if note else ""

    def _drawn_from(self, experiment: str, code: str, commits: set[str]) -> None:
        """Note which code computed the runs behind the exhibits, for the site to say."""
        self._experiments[experiment] = code
        self._commits |= commits

    def _cleared(self, experiment: str, first_seed: int, markets: dict[str, Any]) -> None:
        """Note how an experiment's markets cleared. A notebook may run it on two sets of seeds."""
        self._markets[experiment, first_seed] = {"experiment": experiment, **markets}

    def _add(self, label: str, files: dict[str, Any], caption: str, page: str) -> str:
        """Save and list an exhibit, and return its caption as a notebook shows it."""
        write_files(self._folder, files)
        self._entries[label] = {
            "label": label,
            "files": list(files),
            "caption": caption,
            "html": page,
        }
        self._list()
        number = published("exhibits").set_index("label").number.get(label)
        lead = f"<b>{number}.</b> " if number and self._at_paper else ""
        return f'<p class="caption" id="{_file_name(label)}">{lead}{html.escape(caption)}</p>'

    def _list(self) -> None:
        listing = {
            "experiments": self._experiments,
            "commits": sorted(self._commits),
            "markets": list(self._markets.values()),
            "answers": self._answers,
            "exhibits": list(self._entries.values()),
        }
        write_files(self._folder / ".parts", {f"{self._notebook}.json": json.dumps(listing)})


def _with_runs(caption: str, runs: int | str) -> str:
    if isinstance(runs, str):
        return f"{caption} {runs}." if runs else caption
    return f"{caption} {runs} runs."


def _file_name(label: str) -> str:
    return re.sub(r"[^\w.]+", "_", label).replace(".", "-")


def _cell(value: object, column: str, digits: int) -> str:
    if pd.isna(value):
        return ""
    if not isinstance(value, float):
        return str(value)
    if column == "p" or column.startswith("p ("):
        return f"< {_LEAST_P}" if value < _LEAST_P else f"{value:.4f}"
    return f"{value:z.{digits}f}"


def _csv(header: list[str], cells: list[list[str]]) -> str:
    columns: list[list[str]] = []
    for name, *column in zip(header, *cells, strict=True):
        found = [_PLUS_MINUS.fullmatch(cell) for cell in column]
        columns.append([name, *(m[1] if m else x for m, x in zip(found, column, strict=True))])
        if any(found):
            columns.append([f"{name} ±", *(m[2] if m else "" for m in found)])
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [cell if _NUMBERS.fullmatch(cell) else as_text(cell) for cell in row]
        for row in zip(*columns, strict=True)
    )
    return text.getvalue()
