"""What a wheel takes along besides the code. `mlcm_core/_resources.py` finds it there."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

# Not the explorers' folder, where a user's own answers are saved.
SOURCES = [
    "notebooks/paper",
    "notebooks/allocate.ipynb",
    "data/annotated",
    "data/example",
    "data/published",
]

# A quick study is shown beside the full one. A reviewer may have deleted it to compute it again.
RESULTS = ["data/full", "figures/full/claims.csv"]


class Bundle(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":  # it reads the checkout
            return
        results = [path for path in RESULTS if Path(self.root, path).exists()]
        for path in SOURCES + results:
            build_data["force_include"][path] = f"mlcm_core/_bundled/{path}"
