"""Rendering the HTML templates. Everything that is put into one is escaped."""

from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined


def render_page(template: str, **context: object) -> str:
    """One of the files in `_templates`, filled in."""
    return _environment().get_template(template).render(**context)


@cache
def _environment() -> Environment:
    loader = PackageLoader("mlcm_core", "_templates")
    return Environment(
        loader=loader,
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
