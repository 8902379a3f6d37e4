"""The stored tables: those of a result, and the warehouse's own records."""

from transcost.results.schemas import (
    FISCAL_YEAR,
    INSTANT,
    INTEGER,
    NUMBER,
    PERIOD,
    SCHEMAS,
    TEXT,
    Schema,
)

RUNS = Schema(
    "Every revision of every month, with what it was computed from",
    {
        "period": PERIOD,
        "fiscal_year": FISCAL_YEAR,
        "hours": (INTEGER, "Hours in the month"),
        "days": (INTEGER, "Days in the month"),
        "study": (TEXT, "The study's name"),
        "currency": (TEXT, "Of all amounts"),
        "timezone": (TEXT, "Of months and days"),
        "method": (TEXT, "The invoiced network method"),
        "published_at": (INSTANT, "When it was stored"),
        "code_version": (TEXT, "The version of transcost that computed it"),
        "flow_run_id": (TEXT, "Its run in Prefect"),
        "settings": (TEXT, "All settings, as JSON"),
        "input_hashes": (TEXT, "SHA-256 of each validated input, as JSON"),
        "meter_files": (TEXT, "SHA-256 of each meter file that was read, as JSON"),
        "rates": (TEXT, "The revision of each method's frozen rates that it used, as JSON"),
    },
)

TRUE_UPS = Schema(
    "What each fiscal year's requirement carries from the year before",
    {
        "fiscal_year": FISCAL_YEAR,
        "network": (NUMBER, "Added to the branches' costs"),
        "expansion": (NUMBER, "Added to demand.annual_revenue"),
    },
)

STORED = {**SCHEMAS, "runs": RUNS, "true_ups": TRUE_UPS}
