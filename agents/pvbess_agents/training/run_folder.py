"""A training run's folder: what it holds, and who may write to it."""

import json
import shutil
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pvbess_agents.inference.weights import POLICY_FILE
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.files import locked_folder, write_atomically

FORMAT_VERSION = 1


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @property
    def record(self) -> Path:
        """JSON: the algorithm, task, seed and recipe. It marks the folder as a run's."""
        return self.path / "run.json"

    @property
    def policy(self) -> Path:
        return self.path / POLICY_FILE

    @property
    def checkpoint(self) -> Path:
        return self.path / "checkpoint.pkl"

    @property
    def curve_table(self) -> Path:
        return self.path / "curve.csv"

    @property
    def curve_figure(self) -> Path:
        return self.path / "curve.png"

    @property
    def tensorboard(self) -> Path:
        return self.path / "tensorboard"

    def locked(self) -> AbstractContextManager[None]:
        return locked_folder(self.path, "another run is training there now")

    def check_free(self) -> None:
        """Refuse a folder in which a new run would replace something."""
        if self.record.exists():
            raise InputError(
                f"{self.path} already holds a run. Go on with it with --resume, replace it with "
                "--overwrite, or choose another folder."
            )
        for own in self._own_paths():
            if own.exists():
                raise InputError(
                    f"{own} exists, and a run would replace it. Choose another folder, or move it."
                )

    def clear(self) -> None:
        """Remove an earlier run's own files, and nothing else."""
        if self.read_record() is None:
            return
        shutil.rmtree(self.tensorboard, ignore_errors=True)
        for own in self._own_paths():
            own.unlink(missing_ok=True)

    def read_record(self) -> dict[str, Any] | None:
        """What `write_record` stored, or None where no run has started."""
        if not self.record.exists():
            return None
        try:
            record = json.loads(self.record.read_bytes())
            newer = record.pop("format_version") > FORMAT_VERSION
            if not newer and not (isinstance(record["recipe"], dict) and record["algorithm"]):
                raise ValueError
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"{self.record} is damaged, or not the record of a run. Choose another folder."
            ) from error
        if newer:
            raise InputError(f"{self.record} has a newer format version. Upgrade pvbess-gym.")
        return dict(record)

    def write_record(self, record: Mapping[str, object]) -> None:
        text = json.dumps({"format_version": FORMAT_VERSION, **record}, indent=2)
        write_atomically(self.record, text + "\n")

    def _own_paths(self) -> tuple[Path, ...]:
        # The record comes last, so that a folder cleared halfway is still known as a run's.
        results = (self.policy, self.curve_table, self.curve_figure, self.tensorboard)
        return (self.checkpoint, *results, self.record)
