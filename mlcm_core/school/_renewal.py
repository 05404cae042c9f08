"""The prices that a desk has found from the answers so far, in a file of their own.

They are apart from desk.json, so that a desk which starts meanwhile cannot write over them.
"""

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from mlcm_core._errors import InputError
from mlcm_core._files import write_files
from mlcm_core._numeric import Floats
from mlcm_core.cohort import Cohort
from mlcm_core.elicitation import price_vector
from mlcm_core.school._desk_files import Settings, beside

_FORMAT_VERSION = 1


class RenewedPrices:
    """renewed_prices.json. It holds until the courses, the settings or the given prices change.

    A late report does not end it, so a desk that is still running follows a newer one's renewal.
    """

    def __init__(self, path: Path, cohort: Cohort, settings: Settings) -> None:
        self._file, self._cohort = beside(path, "renewed_prices.json"), cohort
        self._courses = [course.id for course in cohort.courses]
        given = None if settings.prices_from else settings.prices
        method = replace(settings, prices=given, prices_from="", history_path="", cautious=False)
        basis = json.dumps([self._courses, asdict(method)], sort_keys=True)
        self._basis = hashlib.sha256(basis.encode()).hexdigest()

    def read(self) -> Floats | None:
        """The latest renewal by any desk, if there is one that still holds."""
        try:
            content = json.loads(self._file.read_bytes())
            if (version := content["format_version"]) != _FORMAT_VERSION:
                raise ValueError(f"format version {version} needs a newer release")
            holds = content["basis"] == self._basis
            return price_vector(self._cohort, content["prices"]) if holds else None
        except FileNotFoundError:
            return None
        except (ValueError, LookupError, TypeError) as error:
            raise InputError(f"{self._file} cannot be read ({error}); delete it") from error

    def discard(self) -> None:
        """Delete the file, if it is there and we may."""
        with suppress(OSError):
            self._file.unlink()

    def write(self, prices: Floats) -> None:
        """Replace the file in one step, so that no desk reads half of it."""
        named = dict(zip(self._courses, prices.tolist(), strict=True))
        content = {"format_version": _FORMAT_VERSION, "basis": self._basis, "prices": named}
        write_files(self._file.parent, {self._file.name: json.dumps(content, indent=2) + "\n"})
