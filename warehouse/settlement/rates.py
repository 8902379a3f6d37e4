"""Frozen rates: which a year still lacks, whether they match today's inputs, and storing them."""

from dataclasses import asdict, dataclass, field

import polars as pl

from transcost.common.data_issues import DataIssue, IssueKind
from transcost.common.problems import InputError, Problem
from transcost.inputs.meters.reader import MeterReader
from transcost.results.billing import Pricer, Rates
from transcost.results.frames import conformed, issue_frame
from transcost.tariffs.costs import TrueUp
from warehouse.record.revision import Revision
from warehouse.record.store import Warehouse, current
from warehouse.record.writer import writing
from warehouse.settlement import true_up as true_ups
from warehouse.settlement.fingerprints import digest, network_digest, outages_digest
from warehouse.settlement.forecast import YearForecast

STALE_RATES = IssueKind("stale_rates", "The frozen rates were set from other inputs than today's, and still apply")
STALE_TRUE_UP = IssueKind("stale_true_up", "The year before no longer leaves the true-up that this year carries")
_CHANGES = {
    "forecast": "the forecast",
    "network": "the network",
    "outages": "the outage schedule",
    "costs": "the costs or settings",
    "true_up": "the true-up",
}


@dataclass(frozen=True, eq=False)
class YearRates:
    """What a fiscal year's months are billed with."""

    revisions: dict[str, Revision]  # by method
    true_up: TrueUp
    notices: list[DataIssue] = field(default_factory=list)

    def tables(self) -> dict[str, pl.DataFrame]:
        return {method: rates.read(rates.manifest["table"]) for method, rates in self.revisions.items()}


class RateBook:
    """One fiscal year's rates in a warehouse, beside the inputs that would set them today.

    `replace` is the explicit request to set them again. Without it, only the true-up can still change them,
    and only until the year's first month is billed.
    """

    def __init__(self, warehouse: Warehouse, pricer: Pricer, meters: MeterReader, year: int, replace: bool) -> None:
        self._warehouse, self._pricer, self.year, self._replace = warehouse, pricer, year, replace
        study = pricer.study
        self._open = replace or not true_ups.billed_in(warehouse, year)
        self._owed = true_ups.owed(warehouse, year) if study.settings.tariff.true_up else TrueUp()
        self.true_up = self._owed if self._open else true_ups.in_force(warehouse, study, year)
        self._doubts = list(true_ups.doubts(warehouse, study, year, self.true_up))
        self._has_forecast = meters.has_forecast
        stored = any(self._stored(method) for method in pricer.ratings)
        self.forecast = self._forecast(meters, may_fail=stored and not replace) if pricer.ratings else None
        if replace and stored and not meters.has_forecast:
            raise InputError(Problem("there is no forecast to set the rates from", "Set meters.forecast", "study.toml"))
        network = network_digest(study, year) if pricer.ratings else None
        self._hashes = {
            method: {
                "forecast": self.forecast.digest if self.forecast else None,
                "network": network,
                "outages": outages_digest(study, year),
                "costs": digest(rating.basis(study)),
                "true_up": digest([round(getattr(self.true_up, rating.carries), 2) if rating.carries else None]),
            }
            for method, rating in pricer.ratings.items()
        }
        if self.forecast and not self.to_set():
            self.forecast.release()

    def _forecast(self, meters: MeterReader, may_fail: bool) -> YearForecast | None:
        """Frozen rates outlive their forecast, so a forecast that has since gone bad stops nothing."""
        if not meters.has_forecast:
            return None
        try:
            return YearForecast(meters.forecast, self._pricer.study.calendar.months(self.year))
        except InputError:
            if may_fail:
                return None
            raise

    def _stored(self, method: str) -> Revision | None:
        return current(self._warehouse.rates_folder(self.year, method))

    def changed(self, method: str) -> list[str]:
        """The inputs that differ from those of the method's frozen rates."""
        stored = self._stored(method)
        hashes = stored.manifest["input_hashes"] if stored else self._hashes[method]
        return [name for name, value in self._hashes[method].items() if hashes.get(name) != value]

    def to_set(self) -> list[str]:
        def due(method: str) -> bool:
            changed = self.changed(method)
            return (
                not self._stored(method) or (self._replace and bool(changed)) or (self._open and changed == ["true_up"])
            )

        return [method for method in self._hashes if self._has_forecast and due(method)]

    def publish(self, rates: Rates) -> None:
        with writing(self._warehouse) as writer:
            if self._open:
                true_ups.freeze(writer, self.year, self.true_up)
            issues = conformed("data_issues", [issue_frame(rates.issues)], period=None)
            # Another run may have set them meanwhile.
            for method in (method for method in self.to_set() if method in rates.tables):
                table = self._pricer.ratings[method].table
                facts = {
                    "fiscal_year": self.year,
                    "method": method,
                    "table": table,
                    "input_hashes": self._hashes[method],
                    "true_up": asdict(self.true_up),
                    "settings": self._pricer.study.settings.model_dump(mode="json"),
                }
                tables = {table: rates.tables[method], "data_issues": issues}
                writer.publish(self._warehouse.rates_folder(self.year, method), tables, facts)
                issues = issues.clear()  # once is enough for methods that share a forecast

    @property
    def has_news(self) -> bool:
        return bool(self.to_set()) or (
            self._open and true_ups.differ(true_ups.frozen(self._warehouse, self.year), self.true_up)
        )

    def in_force(self) -> YearRates:
        remedy = f"`transcost rates --year {self.year} --replace`"
        notices = []
        for method in self._hashes:
            if changed := self.changed(method):
                what = " and ".join(_CHANGES[name] for name in changed)
                detail = f"{what} changed since the {method} rates of {self.year} were frozen; {remedy} sets them again"
                notices.append(DataIssue(STALE_RATES, detail, method))
        if true_ups.differ(self.true_up, self._owed):
            now, then = (true_up.network + true_up.expansion for true_up in (self._owed, self.true_up))
            detail = f"{self.year - 1} now leaves {now:,.2f}, and {self.year} carries {then:,.2f}"
            notices.append(
                DataIssue(STALE_TRUE_UP, f"{detail}; the rest goes into {self.year + 1}, or {remedy} takes it in")
            )
        notices += self._doubts
        revisions = {method: stored for method in self._hashes if (stored := self._stored(method))}
        return YearRates(revisions, self.true_up, notices)

    def outdated_months(self) -> list[str]:
        """The year's months that stand billed with other rates, or another true-up, than those in force."""
        in_force = {method: stored.number for method in self._hashes if (stored := self._stored(method))}
        return [
            month.manifest["period"]
            for month in true_ups.billed_in(self._warehouse, self.year)
            if any(in_force.get(method, number) != number for method, number in month.manifest["rates"].items())
            or true_ups.differ(TrueUp(**month.manifest["true_up"]), self.true_up)
        ]
