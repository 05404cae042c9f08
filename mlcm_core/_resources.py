"""Finding the notebooks and data that come with the package."""

from pathlib import Path


def resource(relative: str) -> Path:
    """A path such as "notebooks/paper": inside an installed wheel, or else in the checkout."""
    package = Path(__file__).parent
    bundled = package / "_bundled"
    return (bundled if bundled.is_dir() else package.parent) / relative
