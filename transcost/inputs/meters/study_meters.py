"""A study's readings through its changes, and under a scenario."""

from functools import lru_cache

from transcost.common.periods import Month
from transcost.inputs.meters.archive import Known
from transcost.inputs.meters.reader import MeterReader
from transcost.inputs.meters.readings import MonthReadings
from transcost.inputs.meters.scenario import ScenarioReader
from transcost.inputs.study.model import Study


class StudyMeters:
    """Each month is read by the tables and settings in force in it."""

    def __init__(self, study: Study, known: Known | None = None) -> None:
        self.study, self._known = study, {} if known is None else known
        # A reader keeps parsed files, and months come in order.
        self._reader_of = lru_cache(maxsize=2)(self._reader)

    def _reader(self, stage: Study) -> MeterReader | ScenarioReader:
        return (ScenarioReader if stage.scenario else MeterReader)(stage, self._known)

    def at(self, month: Month) -> MeterReader | ScenarioReader:
        return self._reader_of(self.study.at(month))

    def has_forecast(self, fiscal_year: int) -> bool:
        return any(self.study.at(m).has_forecast for m in self.study.calendar.months(fiscal_year))

    def actual(self, month: Month) -> MonthReadings:
        return self.at(month).actual(month)

    def forecast(self, month: Month) -> MonthReadings:
        return self.at(month).forecast(month)

    def actual_months(self) -> list[Month]:
        return [m for s in self.study.stages for m in self._reader_of(s).actual_months() if self.study.at(m) is s]

    def forecast_months(self) -> list[Month]:
        return [m for s in self.study.stages for m in self._reader_of(s).forecast_months() if self.study.at(m) is s]
