"""Meters with several channels, which only the register can net."""

import numpy as np

from transcost.common.arrays import Floats
from transcost.common.data_issues import DataIssue, IssueKind
from transcost.common.problems import Problem, some
from transcost.inputs.meters.faults import MOST_OF_A_KIND, counted
from transcost.inputs.meters.headings import direction_of
from transcost.inputs.meters.readings import Marks
from transcost.inputs.meters.register import channel_key
from transcost.inputs.meters.source import Source
from transcost.inputs.meters.spans import Found, Spans

CHANNEL_DOUBTFUL = IssueKind(
    "channel_doubtful", "A meter's channels have no rows in the register, and were taken as they are"
)

CHANNEL_REMEDY = "Give each channel a row in meter_register, with the factor 1, -1 or 0; `transcost check --draft-register` drafts them"


def unregistered_channels(spans: list[Spans], source: Source) -> dict[int, tuple[list[str], str]]:
    """By meter without a channel in the register: those that the files have, and one such file."""
    spellings: dict[int, dict[str, str]] = {}
    files = {}
    for part in spans:
        for meter, channels in part.channels.items():
            if not source.register.meters[meter].channel:
                spellings.setdefault(meter, {}).update({channel_key(channel): channel for channel in sorted(channels)})
                files[meter] = part.file
    return {meter: (sorted(names.values()), files[meter]) for meter, names in spellings.items()}


def channel_problem(label: str, channels: list[str], file: str) -> Problem:
    return Problem(f"{label} has the channels {some(channels)}, and nothing says how they add up", CHANNEL_REMEDY, file)


def check_channels(channels: dict[int, tuple[list[str], str]], source: Source, found: Found) -> None:
    """Import is a consumer's draw to some, and its feed-in to others, so no sign is assumed."""
    register, kinds, problems = source.register, source.series["kind"], []
    for meter, (names, file) in channels.items():
        label, directions = register.labels[meter], set(map(direction_of, names))
        link = register.links_of[meter][0]
        against = {"consumer": -1, "generator": 1}.get(kinds[link.owner]) if source.is_power else None
        if {1, -1} <= directions or (len(names) > 1 and directions != {0} and 0 in directions):
            problems.append(channel_problem(label, names, file))
            found.refused.add(meter)
        elif len(names) > 1:
            detail = f"{file}: the channels {some(names)} were taken as one series; if one is not, give each a row"
            found.issues.append(DataIssue(CHANNEL_DOUBTFUL, f"{detail} in meter_register", label))
        elif directions == {against} and not link.is_row:
            detail = (
                f"{file}: its only channel is {names[0]}, which was taken as the {kinds[link.owner]}'s usual direction; "
                "give it a row in meter_register, with the factor 1 or -1"
            )
            found.issues.append(DataIssue(CHANNEL_DOUBTFUL, detail, label))
    found.problems += counted(problems[:MOST_OF_A_KIND], len(problems))


def fill_idle_channels(mw: Floats, minutes: Marks, listed: list[int], source: Source) -> None:
    """Some files give each interval in one direction only. The other channels are then 0, not missing.

    Changes the arrays, which are slots × listed meters, in place.
    """
    meters, columns_of = source.register.meters, dict[str, list[int]]()
    for column, meter in enumerate(listed):
        if meters[meter].channel and not meters[meter].cumulative:
            columns_of.setdefault(meters[meter].id, []).append(column)
    for columns in (columns for columns in columns_of.values() if len(columns) > 1):
        present = minutes[:, columns] > 0
        # A channel that stops while another starts is no such alternation; nor is one that is absent all month.
        turns = np.count_nonzero(np.diff(present.argmax(axis=1)[present.any(axis=1)]))
        if present.sum(axis=1).max() != 1 or turns < 2:
            continue
        mw[:, columns] = np.where(~present & present.any(axis=1, keepdims=True), 0, mw[:, columns])
        minutes[:, columns] = minutes[:, columns].max(axis=1, keepdims=True)
