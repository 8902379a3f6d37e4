"""Reading a study, with the settings of every method."""

from collections.abc import Sequence
from pathlib import Path

from transcost.common.problems import Problem, refuse
from transcost.inputs.study.load import read_folder
from transcost.inputs.study.model import Study
from transcost.inputs.study.settings import Settings
from transcost.inputs.study.settings_file import settings_and_problems
from transcost.tariffs.registry import FullSettings


def load_study(path: str | Path, overrides: Sequence[str] = ()) -> Study:
    """Read a study, given its folder or TOML file. Raises one InputError with every problem."""
    study, problems = read_study(path, overrides)
    refuse(problems)
    assert study is not None
    return study


def read_study(path: str | Path, overrides: Sequence[str] = ()) -> tuple[Study | None, list[Problem]]:
    """As much of a study as can be read, beside its problems. It is fit for billing only without any."""
    return read_folder(path, overrides, FullSettings)


def read_settings(path: str | Path, overrides: Sequence[str] = ()) -> tuple[Path, Settings]:
    """The study's folder and settings. `path` is that folder or its TOML file."""
    folder, settings, problems = settings_and_problems(path, overrides, FullSettings)
    refuse(problems)
    return folder, settings
