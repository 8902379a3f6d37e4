"""What study.toml may hold."""

from typing import Annotated, Literal

from pydantic import Field

from transcost.study.input_settings import FileSettings, MeterSettings
from transcost.study.section import Section, TimeZone

Share = Annotated[float, Field(ge=0, le=1)]
NonNegative = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
LoadFlow = Literal["ac", "dc"]
Counterflow = Literal["ignore", "absolute", "credit"]


class NetworkSettings(Section):
    file: str | None = None
    outages: str | None = None
    owners: str | None = None
    base_mva: Positive = 100
    load_flow: LoadFlow = "ac"
    balance: Literal["slack", "shared"] = "slack"
    reactive_limits: bool = False


class DispatchSettings(Section):
    rule: Literal["merit_order", "pro_rata"] | None = None
    loss_allowance: Share = 0.02


class TariffSettings(Section):
    method: str = "delivery"
    compare: list[str] = Field(default_factory=list)
    generator_share: Share = 0.5
    net_at_bus: bool = False
    true_up: bool = True


class DeliverySettings(Section):
    idle_below: Share = 0.001


class DemandSettings(Section):
    annual_revenue: NonNegative


class ConnectionSettings(Section):
    investment: NonNegative | None = None
    capacity_mva: Positive | None = None
    years: Positive
    interest: Share
    om_share: Share = 0
    metering_investment: NonNegative | None = None
    billed: Literal["yearly", "monthly"] = "yearly"


class ReliabilitySettings(Section):
    load_flow: LoadFlow | None = None  # by default, the network's
    weighting: Literal["none", "outage_hours", "outage_rate", "probability"] = "probability"
    years: Positive = 1
    negative_margin: bool = False


class HybridSettings(Section):
    uncertainty: NonNegative = 0.1
    payers: Literal["all", "consumers"] = "all"
    merchant_sharing: Literal["benefit", "distribution_factors"] = "benefit"
    contingency_sharing: Literal["distribution_factors", "pro_rata"] = "distribution_factors"
    value_of_lost_load: Positive = 10_000
    horizon: Literal["year", "month"] = "year"


class WheelingSettings(Section):
    transactions: str = "transactions.csv"
    method: Literal["sensitivity", "modulus", "contract_path", "postage_stamp"] = "sensitivity"
    in_meters: bool = True


class PostageStampSettings(Section):
    basis: Literal["energy", "peak"] = "energy"


class DistributionFactorSettings(Section):
    counterflow: Counterflow = "ignore"


class LossSettings(Section):
    generator_share: Share = 0.5
    price: NonNegative | None = None


class InvoiceSettings(Section):
    prefix: str = "INV"
    decimals: int | None = Field(default=None, ge=0, le=4)  # by default, the currency's minor unit


class ScheduleSettings(Section):
    day: int = Field(default=5, ge=1, le=28)
    time: str = Field(default="06:00", pattern=r"^([01]?\d|2[0-3]):[0-5]\d$")
    first_month: str | None = Field(default=None, pattern=r"^\d{4}-(0[1-9]|1[0-2])$")
    retries: int = Field(default=3, ge=0)
    retry_minutes: NonNegative = 240


class Settings(Section):
    name: str = "Study"
    currency: str = "USD"
    timezone: TimeZone = "UTC"
    fiscal_year_starts: int = Field(default=1, ge=1, le=12)

    files: FileSettings = Field(default_factory=FileSettings)
    meters: MeterSettings = Field(default_factory=MeterSettings)
    network: NetworkSettings = NetworkSettings()
    dispatch: DispatchSettings = DispatchSettings()
    tariff: TariffSettings = TariffSettings()
    delivery: DeliverySettings = DeliverySettings()
    demand: DemandSettings | None = None
    connection: ConnectionSettings | None = None
    reliability: ReliabilitySettings = ReliabilitySettings()
    hybrid: HybridSettings = HybridSettings()
    wheeling: WheelingSettings | None = None
    postage_stamp: PostageStampSettings = PostageStampSettings()
    distribution_factors: DistributionFactorSettings = DistributionFactorSettings()
    losses: LossSettings = LossSettings()
    invoice: InvoiceSettings = InvoiceSettings()
    schedule: ScheduleSettings = ScheduleSettings()
