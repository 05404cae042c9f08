"""Compile what the lessons need, in their order. `make lab` runs this beside JupyterLab."""

import tempfile

from mlcm_core import widgets


def warm_up() -> None:
    """Open every explorer once, which leaves its kernels in numba's cache."""
    widgets.PreferenceExplorer()
    widgets.PriceExplorer()
    widgets.NetworkExplorer()._tabs.selected_index = 1
    widgets.ObisExplorer()
    with tempfile.TemporaryDirectory() as folder:
        widgets.StudentExplorer(folder=folder)
        widgets.MarketExplorer()._tabs.selected_index = 3
        widgets.StudentExplorer(folder=folder, strategy="bayes")


if __name__ == "__main__":
    warm_up()
