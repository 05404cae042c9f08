"""Comparing methods, running and storing experiments, statistics, plots and the report."""

from mlcm_core.study._claims import judge
from mlcm_core.study._compare import MethodComparison, compare
from mlcm_core.study._method import Method
from mlcm_core.study._paper import run_paper
from mlcm_core.study._published import (
    POPULATIONS,
    SETTING,
    SUPPLY_RATIOS,
    mechanism_name,
    published,
    published_pair,
    select,
    setting_name,
)
from mlcm_core.study._statistics import (
    Estimate,
    largest,
    manova,
    mean_of,
    paired,
    plus_minus,
    relative_gain,
    smallest,
    summarise,
    tukey,
)
from mlcm_core.study._study import Study, grid
from mlcm_core.study._trial import Trial
from mlcm_core.study.exhibits._diagrams import latent_figure, mechanism_figure
from mlcm_core.study.exhibits._exhibits import Exhibits, latex_text
from mlcm_core.study.exhibits._plots import (
    STYLES,
    draw_curves,
    draw_published,
    new_figure,
    welfare_figure,
)
from mlcm_core.study.runs._workers import RunError

__all__ = [
    "POPULATIONS",
    "SETTING",
    "STYLES",
    "SUPPLY_RATIOS",
    "Estimate",
    "Exhibits",
    "Method",
    "MethodComparison",
    "RunError",
    "Study",
    "Trial",
    "compare",
    "draw_curves",
    "draw_published",
    "grid",
    "judge",
    "largest",
    "latent_figure",
    "latex_text",
    "manova",
    "mean_of",
    "mechanism_figure",
    "mechanism_name",
    "new_figure",
    "paired",
    "plus_minus",
    "published",
    "published_pair",
    "relative_gain",
    "run_paper",
    "select",
    "setting_name",
    "smallest",
    "summarise",
    "tukey",
    "welfare_figure",
]
