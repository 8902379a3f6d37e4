"""The base of every table of study.toml."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    # Strict, so that `true` is never read as 1, nor "no" as false.
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)
