"""The pieces of the explorers' drawings. Their ink is the theme's colour of text."""

from collections.abc import Iterable

from markupsafe import Markup

from mlcm_core.widgets._html import tag

INK = "currentColor"
Point = tuple[float, float]


def drawing(width: int, height: int, description: str, *parts: Markup) -> Markup:
    """A canvas in pixels, from its top left corner. A screen reader reads the description."""
    frame = {"width": width, "height": height, "viewBox": f"0 0 {width} {height}"}
    return tag("svg", *parts, role="img", aria_label=description, font_size=12, **frame)


def text(place: Point, content: object, anchor: str = "middle", **look: object) -> Markup:
    """A label whose "start", "middle" or "end" is at this place."""
    x, y = place
    return tag(
        "text", content, x=f"{x:.1f}", y=f"{y + 4:.1f}", text_anchor=anchor, fill=INK, **look
    )


def line(points: Iterable[Point], colour: str = INK, width: float = 1, **look: object) -> Markup:
    """Straight strokes through the points."""
    path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    return tag(
        "polyline", points=path, fill="none", stroke=colour, stroke_width=f"{width:.2f}", **look
    )


def dot(place: Point, radius: float, colour: str, **look: object) -> Markup:
    """A filled circle."""
    return tag("circle", cx=f"{place[0]:.1f}", cy=f"{place[1]:.1f}", r=radius, fill=colour, **look)


def node(place: Point, label: object, colour: str, radius: float = 15) -> Markup:
    """A tinted ring around a label."""
    return dot(place, radius, f"{colour}44", stroke=colour) + text(place, label)
