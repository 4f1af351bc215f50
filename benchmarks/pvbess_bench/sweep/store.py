"""A sweep's folder. `jobs/<key>.json` is written last and atomically, and marks a job as done."""

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pvbess_bench.sweep.jobs import Figures, Files, Job
from pvbess_bench.sweep.keys import file_digest, key_of
from pvbess_gym.common.errors import InputError, InputWarning
from pvbess_gym.common.files import check_writable, locked_folder, remove_drafts, write_atomically

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Store:
    path: Path

    @property
    def table(self) -> Path:
        return self.path / "results.csv"

    @property
    def years(self) -> Path:
        return self.path / "years.csv"

    @property
    def plot(self) -> Path:
        return self.path / "results.png"

    @property
    def _jobs(self) -> Path:
        return self.path / "jobs"

    @property
    def _marker(self) -> Path:
        return self.path / "pvbess-sweep.json"

    def file(self, key: str, suffix: str) -> Path:
        return self._jobs / f"{key}.{suffix}"

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other sweeps out, and refuse a folder with results that no sweep wrote."""
        check_writable(self._marker)
        self._check_ours()
        with locked_folder(self.path, "another sweep is running there now"):
            if not self._marker.exists():
                _write_json(self._marker, {})
            remove_drafts(self._jobs)
            yield

    def _check_ours(self) -> None:
        taken = [own for own in (self.table, self.years, self.plot, self._jobs) if own.exists()]
        if self._marker.exists():
            try:
                _read_json(self._marker)
            except _DAMAGE as error:
                if isinstance(error, InputError):
                    raise
                raise InputError(f"{self._marker} is damaged. Choose another folder.") from error
        elif taken:
            raise InputError(
                f"{taken[0]} exists but is not from a sweep, which would replace it. Choose "
                "another folder, or move it."
            )

    def read(self, job: Job) -> Figures | None:
        """A finished job's figures. A damaged job counts as not done."""
        path = self.file(job.key, "json")
        if not path.exists():
            return None
        try:
            record = _read_json(path)
            if key_of(record["inputs"]) != job.key:
                raise ValueError("it belongs to another job")
            for suffix, sha256 in record["files"].items():
                if file_digest(self.file(job.key, suffix).read_bytes()) != sha256:
                    raise ValueError("a file has changed")
            if key_of(record["figures"]) != record["figures_checksum"]:
                raise ValueError("a figure has changed")
            return Figures.model_validate(record["figures"])
        except InputError:
            raise
        except _DAMAGE:
            message = f"{path} or a file of its job is damaged, so the job runs again."
            warnings.warn(message, InputWarning, stacklevel=2)
            return None

    def write(self, job: Job, figures: Figures, files: Files, package_version: str) -> None:
        for suffix, content in files.items():
            write_atomically(self.file(job.key, suffix), content)
        measured = figures.model_dump(mode="json", exclude_defaults=True)
        record = {
            "package_version": package_version,
            "inputs": job.inputs(),
            "files": {suffix: file_digest(content) for suffix, content in files.items()},
            "figures": measured,
            "figures_checksum": key_of(measured),
        }
        _write_json(self.file(job.key, "json"), record)
        self.file(job.key, "log").unlink(missing_ok=True)

    def write_failure(self, job: Job, text: str) -> None:
        write_atomically(self.file(job.key, "log"), text.encode(errors="backslashreplace"))


_DAMAGE = OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError


def _write_json(path: Path, content: dict[str, Any]) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **content}, indent=1, allow_nan=False)
    write_atomically(path, text + "\n")


def _read_json(path: Path) -> Any:
    content = json.loads(path.read_bytes())
    if content["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {content['format_version']}, and this pvbess-gym reads up "
            f"to {FORMAT_VERSION}. Upgrade pvbess-gym."
        )
    return content
