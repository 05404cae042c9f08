"""What a desk keeps beside the answers, so that a restart changes nothing and repeats no work."""

import hashlib
import io
import json
import warnings
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mlcm_core._errors import InputError, require_choice, require_count, require_flag
from mlcm_core._files import write_files
from mlcm_core.cohort import Cohort, InputWarning, read_cohort
from mlcm_core.cohort.files._writing import digest
from mlcm_core.elicitation import STRATEGIES
from mlcm_core.elicitation._choice import StrategyChoice, chosen_learner, strategy_class
from mlcm_core.learning import LEARNERS, MVNN_DEFAULTS, NetworkLearner, train_networks
from mlcm_core.learning._choice import learner_name, require_learner
from mlcm_core.learning._learner import LearnerChoice
from mlcm_core.learning._storage import pack_networks, unpack_networks

_FORMAT_VERSION = 1
_ADDED_KEYS = ("learner", "cautious")
_OWN = "own:"


@dataclass(frozen=True)
class Settings:
    """The content of desk.json.

    `history` is the digest of the earlier cohort. `prices_from` is the digest of the cohort whose
    Phase 3 gave `prices`, and is empty if they were given. `learner` is empty for the strategy's
    own. A user's strategy or learner is recorded by its name after "own:", and never imported.
    """

    strategy: str = "obis"
    seed: int = 0
    history: str = ""
    history_path: str = ""
    prices: Mapping[str, float] | None = None
    prices_from: str = ""
    learner: str = ""
    cautious: bool = False

    def write(self, cohort: Path) -> None:
        """Store the settings of the cohort at a path, if they have changed."""
        path = beside(cohort, "desk.json")
        # Added keys are left out at their defaults, so earlier releases still read such a desk.
        content = {key: x for key, x in asdict(self).items() if x or key not in _ADDED_KEYS}
        text = json.dumps({"format_version": _FORMAT_VERSION, **content}, indent=2) + "\n"
        if not path.is_file() or path.read_bytes() != text.encode():
            write_files(path.parent, {path.name: text})


class Resumed(NamedTuple):
    """The stored settings with the given ones on top, and the objects that they name."""

    settings: Settings
    strategy: StrategyChoice
    learner: LearnerChoice
    history: Cohort | None
    as_before: bool  # whether the given settings agree with the stored ones


def resume(
    path: Path,
    cohort: Cohort,
    strategy: StrategyChoice | None,
    learner: LearnerChoice | None,
    seed: int | None,
    history: Cohort | str | PathLike[str] | None,
    encoding: str | None,
    cautious: bool | None,
) -> Resumed:
    """Complete the settings from desk.json. Warn if they differ and students have answered."""
    file = beside(path, "desk.json")
    stored = _read(file) if file.is_file() else None
    old = stored or Settings()
    strategy = _ours(file, "strategy", old.strategy) if strategy is None else strategy
    same_strategy = (strategy_label := _strategy_label(strategy)) == old.strategy
    if learner is None and same_strategy and old.learner:
        learner = _ours(file, "learner", old.learner)
    require_learner(learner := chosen_learner(strategy, learner))
    learner_label = "" if learner == chosen_learner(strategy, None) else _learner_label(learner)
    require_count("seed", seed := old.seed if seed is None else seed, -np.inf)
    require_flag("cautious", cautious := old.cautious if cautious is None else cautious)
    where = old.history_path if same_strategy and learner == "bayes" else ""
    if history is None and where and Path(where).exists():
        history = where
    if isinstance(history, str | PathLike):
        where = str(Path(history).resolve())
        with warnings.catch_warnings(record=True, action="always") as caught:
            history = read_cohort(history, encoding=encoding)
        for doubt in caught:
            warnings.warn(f"In the history: {doubt.message}", InputWarning, stacklevel=3)
    new = Settings(strategy_label, int(seed), digest(history) if history else "")
    new = replace(new, learner=learner_label, cautious=bool(cautious))
    earlier = {
        "strategy": f"the strategy {old.strategy!r}",
        "learner": f"the learner {old.learner!r}" if old.learner else "the strategy's own learner",
        "seed": f"the seed {old.seed}",
        "history": "another history",
    }
    changes = [text for name, text in earlier.items() if getattr(new, name) != getattr(old, name)]
    if old.cautious and not cautious and cohort.answers:  # turning it on can do no harm
        message = (
            "the answers so far were asked with cautious=True. Without it, a student can get a "
            "course that she never listed."
        )
        warnings.warn(f"{file.name}: {message}", InputWarning, stacklevel=3)
    if stored and changes and cohort.answers:
        warnings.warn(
            f"{file.name}: the answers so far were asked with {' and '.join(changes)}. They still "
            "count, but models and queries now differ from those that the students saw.",
            InputWarning,
            stacklevel=3,
        )
    new = replace(new, history_path=where if history else "")
    courses = {course.id for course in cohort.courses}
    given = not old.prices_from and not courses.isdisjoint(old.prices or ())
    if given or (old.prices and not changes and old.prices_from == digest_of_reports(cohort)):
        new = replace(new, prices=old.prices, prices_from=old.prices_from)
    return Resumed(new, strategy, learner, history, not (stored and changes))


def stored_caution(path: Path) -> bool | None:
    """Whether desk.json says now that the desk is cautious, or None if there is no such file."""
    file = beside(path, "desk.json")
    return _read(file).cautious if file.is_file() else None


def _strategy_label(strategy: StrategyChoice) -> str:
    kind = strategy_class(strategy)
    names = [name for name, own in STRATEGIES.items() if own is kind]
    return strategy if isinstance(strategy, str) else (*names, _OWN + kind.__qualname__)[0]


def _learner_label(learner: LearnerChoice) -> str:
    return learner if isinstance(learner, str) else _OWN + learner_name(learner)


def _ours(file: Path, part: str, label: str) -> str:
    """A stored name, which must not stand for a user's code: another would take its place."""
    if label.startswith(_OWN):
        name = label.removeprefix(_OWN)
        raise InputError(
            f"{file.name}: the queries were asked with your own {part} {name}. Pass {part}={name} "
            f"to QueryDesk or allocate_files, or name one of ours (--{part}) to use that "
            "in its place"
        )
    return label


def digest_of_reports(cohort: Cohort) -> str:
    """A hash of all that Phase 3 reads."""
    return digest(replace(cohort, answers={}))


def stored_networks(path: Path, cohort: Cohort, seed: int) -> dict[str, NetworkLearner]:
    """Phase 2, which is done again only for students whose report or rules have changed."""
    file, networks = beside(path, "networks.npz", hidden=True), {}
    shared = repr((seed, MVNN_DEFAULTS, [course.id for course in cohort.courses]))
    keys = {}
    for student, rules in zip(cohort.students, cohort.rules, strict=True):
        if not student.opt_out:
            report = cohort.report(student.id)
            own = (shared, student.id, report.values, report.adjustments, rules.max_courses)
            text = repr((*own, *sorted(student.preassigned)))
            keys[student.id] = hashlib.sha256(text.encode() + rules.eligible.tobytes()).hexdigest()
    # It is only a cache, so one that cannot be read or written costs time and nothing else.
    with (
        suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
        np.load(file) as npz,
    ):
        networks = dict(zip(npz["keys"], unpack_networks(npz), strict=True))
    new = train_networks(cohort, [s for s, key in keys.items() if key not in networks], seed=seed)
    learners = {student: new.get(student) or networks[key] for student, key in keys.items()}
    if new:
        content = io.BytesIO()
        arrays: dict[str, Any] = pack_networks(learners.values())
        np.savez(content, keys=list(keys.values()), **arrays)
        with suppress(OSError):
            write_files(file.parent, {file.name: content.getvalue()})
    return learners


def beside(cohort: Path, name: str, *, hidden: bool = False) -> Path:
    """Where a desk keeps a file: in a cohort's folder, or beside its workbook."""
    folder, name = (cohort, name) if cohort.is_dir() else (cohort.parent, f"{cohort.stem}.{name}")
    return folder / ("." * hidden + name)


def _read(file: Path) -> Settings:
    try:
        content = json.loads(file.read_bytes())
        if (version := content.pop("format_version")) != _FORMAT_VERSION:
            raise ValueError(f"format version {version} needs a newer release")
        settings = Settings(**content)
        if not settings.strategy.startswith(_OWN):
            require_choice("strategy", settings.strategy, STRATEGIES)
        if settings.learner and not settings.learner.startswith(_OWN):
            require_choice("learner", settings.learner, LEARNERS)
        require_count("seed", settings.seed, -np.inf)
        require_flag("cautious", settings.cautious)
        return replace(settings, prices=None if settings.prices is None else {**settings.prices})
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{file} cannot be read ({error}); mend or delete it") from error
