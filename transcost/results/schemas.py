"""The tables of a result: their columns, SQL types and meanings. The warehouse's views follow it."""

from dataclasses import dataclass

from transcost.study import columns as study_columns

TEXT, NUMBER, INTEGER, FLAG, INSTANT = "VARCHAR", "DOUBLE", "BIGINT", "BOOLEAN", "TIMESTAMPTZ"
Column = tuple[str, str]  # type, meaning


@dataclass(frozen=True)
class Schema:
    meaning: str
    columns: dict[str, Column]
    order: tuple[str, ...] = ()  # the sort key, unless the rows come in a fixed order anyway


PERIOD = TEXT, "The month, such as 2020-01"
FISCAL_YEAR = INTEGER, "The fiscal year, named after the year it ends in"
TS = INSTANT, "The start of the hour"
METHOD = TEXT, "The charging method"
COMPONENT = TEXT, "The part of the method's charge"
BRANCH = TEXT, "The branch"
ROUTE = TEXT, "The route, named after the first of its branches"
OUTAGE = TEXT, "The route that is out"
USER = TEXT, "The user"
PAYER = TEXT, "The user, or for wheeling the transaction"
AMOUNT = NUMBER, "In the study's currency, unrounded"
INVOICED = FLAG, "False for a method that is only compared"
SIDE = TEXT, "injection or withdrawal"
TRANSACTION = TEXT, "The transaction"
LARGEST_FLOW: dict[str, Column] = {
    "largest_mw": (NUMBER, "Its largest worst-case flow in any hour's market"),
    "ts": (INSTANT, "The hour of largest_mw"),
    "outage_id": (TEXT, "The branch that is out in that case; empty for the intact network"),
    "relaxed": (FLAG, "Whether that case needed DC links curtailed or limits raised"),
}


def _monthly(meaning: str, order: tuple[str, ...] = (), /, **columns: Column) -> Schema:
    return Schema(meaning, {"period": PERIOD, **columns}, order)


def _rates(meaning: str, **columns: Column) -> Schema:
    period = TEXT, "Empty, unless the rates were set from that month's own data"
    return Schema(meaning, {"fiscal_year": FISCAL_YEAR, "period": period, **columns})


MONTH_TABLES = {
    "charges": _monthly(
        "What each user pays, by method and component",
        ("method", "component", "user_id"),
        method=METHOD,
        component=COMPONENT,
        user_id=PAYER,
        customer=(TEXT, "Who gets the invoice"),
        amount=AMOUNT,
        invoiced=INVOICED,
    ),
    "branch_charges": _monthly(
        "The charges by branch, for the methods that price branches",
        method=METHOD,
        component=COMPONENT,
        branch_id=(TEXT, "The branch; for reliability, the route"),
        user_id=PAYER,
        amount=AMOUNT,
    ),
    "revenue": _monthly(
        "What each method had to recover and what it billed, with the causes of the difference",
        ("method", "requirement"),
        method=METHOD,
        requirement=(TEXT, "embedded, maintenance, expansion, connection or losses"),
        invoiced=INVOICED,
        required=(
            NUMBER,
            "The month's requirement, true-up included; 0 for wheeling, which adds to the network's",
        ),
        carried=(NUMBER, "The part of required that is true-up"),
        billed=(NUMBER, "The sum of the charges"),
        unrecovered=(NUMBER, "Left out by the method on purpose"),
        cost_change=(NUMBER, "Unbilled because the cost is not what the frozen rates were set for"),
        volume=(NUMBER, "Unbilled because the energy is not what was forecast"),
        calendar=(NUMBER, "Unbilled because months differ in length"),
    ),
    "branch_costs": _monthly(
        "Each branch's cost in the month, prorated and with the true-up",
        branch_id=BRANCH,
        embedded=(NUMBER, "From its annuity"),
        maintenance=(NUMBER, "From its om_cost"),
    ),
    "branch_usage": _monthly(
        "Each user's traced energy on each branch",
        branch_id=BRANCH,
        user_id=USER,
        side=SIDE,
        energy_mwh=(NUMBER, "Gross energy: it includes the losses between the user and the branch"),
    ),
    "branch_flows": _monthly(
        "The flow on each branch in each hour",
        ts=TS,
        branch_id=BRANCH,
        p_from_mw=(NUMBER, "Active power into the branch at its from end"),
        p_to_mw=(NUMBER, "Active power into the branch at its to end"),
    ),
    "user_power": _monthly(
        "Each user's power in each hour as billed: metered, dispatched, or found by the load flow",
        ts=TS,
        user_id=USER,
        injection_mw=(NUMBER, "Negative when it withdraws"),
    ),
    "user_energy": _monthly(
        "Each user's totals",
        user_id=USER,
        injected_mwh=(NUMBER, "Energy put into the grid"),
        withdrawn_mwh=(NUMBER, "Energy taken from it"),
        peak_mw=(NUMBER, "Its largest hour, on either side"),
    ),
    "outage_impacts": _monthly(
        "Each outage that raises a route's peak, and its share of that route's external margin",
        branch_id=ROUTE,
        outage_id=OUTAGE,
        peak_mw=(NUMBER, "The route's largest sending-end flow, with the network intact"),
        outage_peak_mw=(NUMBER, "The same with the outage"),
        ts=(INSTANT, "The hour of outage_peak_mw"),
        share=(NUMBER, "The outage's weighted part of the route's rises; 0 on a radial route"),
    ),
    "route_margins": _monthly(
        "How reliability splits each route's capacity",
        branch_id=ROUTE,
        capacity_mw=(NUMBER, "The sum of its branches' ratings"),
        peak_mw=(NUMBER, "Its largest sending-end flow, with the network intact"),
        usage_mw=(NUMBER, "Charged as usage"),
        internal_mw=(NUMBER, "Held for the loss of its own largest circuit"),
        external_mw=(NUMBER, "The rest: held for other routes' outages, or its own margin if none needs it"),
        radial=(FLAG, "Whether its outage splits the network"),
        cost=(NUMBER, "Its branches' cost in the month"),
    ),
    "outage_loadings": _monthly(
        "Each branch's worst flow under any outage; a loading above 1 is an N-1 overload",
        branch_id=BRANCH,
        outage_id=OUTAGE,
        ts=TS,
        flow_mw=(NUMBER, "At the sending end"),
        rating_mw=(NUMBER, "The branch's rating"),
        loading=(NUMBER, "flow_mw / rating_mw"),
    ),
    "skipped_outages": _monthly(
        "The outage cases that are left out of the peaks",
        ("outage_id", "ts"),
        outage_id=OUTAGE,
        reason=(TEXT, "splits_network or no_solution"),
        ts=(INSTANT, "The first hour"),
        hours=(INTEGER, "How many hours in a row"),
    ),
    "capacity_split": _monthly(
        "How hybrid splits each branch's rating, in the month's mean MW",
        branch_id=BRANCH,
        merchant_mw=(NUMBER, "Its flow in the intact market"),
        contingency_mw=(NUMBER, "What its worst outage adds to that"),
        future_mw=(NUMBER, "The rest of its valid capacity"),
        invalid_mw=(NUMBER, "Its rating less valid_mw, whose cost is not recovered"),
        valid_mw=(NUMBER, "largest_mw with the uncertainty added, up to its rating"),
        **LARGEST_FLOW,
        from_forecast=(FLAG, "Whether largest_mw is the forecast's, and not the month's own"),
    ),
    "nodal_prices": _monthly(
        "The market's price at each bus in each hour, with the network intact",
        ts=TS,
        bus_id=(TEXT, "The bus"),
        price=(NUMBER, "In the study's currency per MWh"),
    ),
    "market_dispatch": _monthly(
        "Each user's power in each hour's market, with the network intact",
        ts=TS,
        user_id=USER,
        injection_mw=(NUMBER, "Negative for the demand that is served"),
        shed_mw=(NUMBER, "Its demand that is not"),
    ),
    "branch_benefits": _monthly(
        "What each user would have lost in the month's markets without each branch, for the benefit method",
        branch_id=BRANCH,
        user_id=USER,
        benefit=(NUMBER, "The rise in its payments or the fall in its income, over the hours that have one"),
    ),
    "wheeling_prices": _monthly(
        "What each transaction wheeled and paid",
        transaction_id=TRANSACTION,
        energy_mwh=(NUMBER, "Its energy, in either direction"),
        amount=AMOUNT,
        price_per_mwh=(NUMBER, "amount / energy_mwh; empty if it did not run"),
    ),
    "wheeling_usage": _monthly(
        "Each transaction's use of each branch; a postage stamp has none",
        branch_id=BRANCH,
        transaction_id=TRANSACTION,
        added_mwh=(NUMBER, "The flow that it adds, in either direction, or its energy on a contract path"),
    ),
    "losses": _monthly(
        "Each user's part of the branches' losses",
        ("user_id", "side"),
        user_id=USER,
        side=SIDE,
        loss_mwh=(NUMBER, "By traced flow, with losses.generator_share on the injection side"),
    ),
    "meter_readings": _monthly(
        "The hourly readings that were billed",
        ts=TS,
        quantity=(TEXT, "power, reactive or flows"),
        meter_id=(TEXT, "The user, transaction or branch"),
        value=(NUMBER, "The hour's mean MW or Mvar, signed as in the file"),
        quality=(TEXT, "measured, or the reason for an estimate or flag"),
    ),
    "data_issues": _monthly(
        "Estimates, flags, fallbacks and skipped cases",
        ("kind", "subject", "ts", "detail"),
        kind=(TEXT, "The reason"),
        subject=(TEXT, "The user, branch, bus or meter concerned"),
        ts=(INSTANT, "The first hour concerned"),
        hours=(INTEGER, "How many hours are concerned"),
        detail=(TEXT, "What was found, and what was done"),
        meaning=(TEXT, "What this kind of issue means"),
    ),
}

RATE_TABLES = {
    "branch_rates": _rates(
        "The delivery rates",
        branch_id=BRANCH,
        forecast_daily_kwh=(NUMBER, "Its forecast gross flow"),
        em_rate=(NUMBER, "Embedded charge a month per daily kWh; empty for an idle branch"),
        om_rate=(NUMBER, "Maintenance charge a month per daily kWh; empty for an idle branch"),
    ),
    "zone_rates": _rates(
        "The demand rates",
        zone=(TEXT, "The zone"),
        congestion_factor=(NUMBER, "Its lines' mean forecast loading"),
        rate_index=(NUMBER, "Its part of the expansion revenue"),
        forecast_daily_kwh=(NUMBER, "Its consumers' forecast withdrawals"),
        rate=(NUMBER, "Charge a month per daily kWh"),
    ),
    "forecast_maxima": _rates(
        "The forecast's largest flows, which hybrid's valid capacity allows for",
        branch_id=BRANCH,
        **LARGEST_FLOW,
    ),
}

_TYPES = dict(zip(study_columns.Type, (TEXT, NUMBER, INTEGER, FLAG, INSTANT, INSTANT), strict=True))
STUDY_TABLES = {
    table.name: _monthly(
        f"The study's {table.name} as last billed",
        **{column.name: (_TYPES[column.type], column.meaning) for column in table.columns},
    )
    for table in study_columns.TABLES
}

SCHEMAS = {**MONTH_TABLES, **RATE_TABLES, **STUDY_TABLES}
