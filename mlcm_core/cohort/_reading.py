"""How a cohort's files were read, for a person to check."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reading:
    """What each column was taken to mean, and what came of it.

    `tables` holds each file's name with its headings and their meanings, and `sentences` the
    counts, one course and one student. `toml` is the text of `file` that fixes this reading.
    """

    tables: tuple[tuple[str, tuple[tuple[str, str], ...]], ...]
    sentences: tuple[str, ...]
    file: str
    toml: str

    def _repr_html_(self) -> str:
        # Only a notebook needs the templates, so importing the library does not load them.
        from mlcm_core._pages import render_page

        return render_page("reading.html", reading=self)

    def __str__(self) -> str:
        lines = []
        for source, columns in self.tables:
            width = min(40, max(len(heading) for heading, _ in columns))
            lines += [source, *(f"  {name:{width}}  {meaning}" for name, meaning in columns), ""]
        fix = f"# To fix this reading, or to correct it, save the rest as {self.file}."
        return "\n".join([*lines, *self.sentences, "", fix, self.toml])
