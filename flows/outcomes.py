"""One line for each run of a deployment that has ended.

The server is asked, because a flow's own hooks miss a run that never starts.
"""

import re
from datetime import UTC, datetime
from uuid import UUID

from prefect.client.orchestration import PrefectClient
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import TERMINAL_STATES, FlowRun, State
from prefect.client.schemas.sorting import FlowRunSort

from warehouse.sheets import shown

LATEST = 20  # far more than can end between two looks, since runs take turns
_PREFECTS_PREFACE = re.compile(r"^Flow run encountered an exception[:.] ")


class Outcomes:
    def __init__(self, client: PrefectClient, deployment: UUID) -> None:
        self._client, self._deployment = client, DeploymentFilter.model_validate({"id": {"any_": [deployment]}})
        self._since = datetime.min.replace(tzinfo=UTC)
        self._told: set[UUID] = set()

    async def skip_past(self) -> None:
        ended = await self._ended()
        self._told = {state.id for _, state in ended}
        self._since = max((state.timestamp for _, state in ended), default=self._since)

    async def news(self) -> list[str]:
        ended = await self._ended()
        new = [(run, state) for run, state in ended if state.id not in self._told and state.timestamp > self._since]
        self._told.update(state.id for _, state in new)
        return [_line(run, state) for run, state in sorted(new, key=lambda pair: pair[1].timestamp)]

    async def _ended(self) -> list[tuple[FlowRun, State]]:
        runs: list[FlowRun] = []
        # A run that never started has no end time either.
        for unstarted, order in ((False, FlowRunSort.END_TIME_DESC), (True, FlowRunSort.EXPECTED_START_TIME_DESC)):
            wanted = {"state": {"type": {"any_": list(TERMINAL_STATES)}}, "end_time": {"is_null_": unstarted}}
            runs += await self._client.read_flow_runs(
                deployment_filter=self._deployment,
                flow_run_filter=FlowRunFilter.model_validate(wanted),
                sort=order,
                limit=LATEST,
            )
        return [(run, run.state) for run in runs if run.state]


def _line(run: FlowRun, state: State) -> str:
    due = run.expected_start_time or state.timestamp
    cause = " ".join(shown(_PREFECTS_PREFACE.sub("", state.message or "")).split())
    return f"The run of {due.astimezone(UTC):%Y-%m-%d %H:%M} UTC {state.type.value.lower()}. {cause}".rstrip()
