"""The bodies of requests and responses, as OpenAPI shows them."""

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from gammatwo.sql.parse import MOST_CHARACTERS

MOST_IN_A_BATCH = 1000
_STRICT = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

Sql = Annotated[str, Field(max_length=MOST_CHARACTERS, examples=["SELECT COUNT(*) FROM t"])]
Statements = Annotated[list[Sql], Field(min_length=1, max_length=MOST_IN_A_BATCH)]


class Accuracy(BaseModel):
    model_config = _STRICT
    std: float | None = Field(None, gt=0, description="The accuracy, in rows.")
    within: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="The accuracy, as a share of each value. With neither this nor std, the "
        "store's default applies, or else the budget is paced.",
    )
    min_count: float | Literal["auto"] | None = Field(
        None, description="Hides groups whose noisy count is smaller, or is within noise of empty."
    )


class Query(Accuracy):
    sql: Sql


class Batch(Accuracy):
    statements: Statements


class Quote(Accuracy):
    sql: Sql | Statements


class Advance(BaseModel):
    model_config = _STRICT
    through: str = Field(max_length=32, examples=["2024-03-31"])


class Advanced(BaseModel):
    through: date | None
    warnings: list[str]


class Unit(BaseModel):
    model_config = _STRICT
    unit_id: Annotated[str, Field(min_length=1, max_length=256)] | int
    covariates: dict[str, str | bool | int | float | None] | list[float] = Field(
        description="A record by column, or a vector.", examples=[{"age": 41}]
    )


class Assigned(BaseModel):
    unit_id: str | int
    arm: str | int
    warnings: list[str]


class Result(BaseModel):
    columns: list[str]
    rows: list[dict[str, Any]]
    free: bool
    notes: list[str]
    warnings: list[str] | None = Field(None, description="Any notes that put the rows in doubt.")
    through: date | None = Field(None, description="With [time], the last date that it counts.")


class Results(BaseModel):
    results: list[Result]


class Spend(BaseModel):
    rho: float | None
    epsilon: float | None
    delta: float


class Error(BaseModel):
    column: str
    margin: float | None = Field(description="Half the widest 95% interval, in its own units.")
    basis: Literal["exact", "guide", "estimate", "per_row", "unknown"]


class Quoted(BaseModel):
    spent: Spend = Field(
        description="What the spend would become, or with within the most; null if no budget could."
    )
    affordable: bool
    free: bool | None = Field(None, description="With [time], a cap or within, if it is covered.")
    estimate: Spend | None = Field(None, description="With within, what earlier answers suggest.")
    errors: list[Error]
    accuracy: str = Field(description="The errors, in words.")


class Cap(BaseModel):
    cap_rho: float
    spent_rho: float


class Standing(BaseModel):
    budget: Spend
    spent: Spend
    remaining: Spend
    token: Cap | None = None
    within: float | None = Field(None, description="The store's default accuracy, if it has one.")
    stopped: list[str] | None = Field(
        None, description="Who may measure nothing, if anyone. Only an owner sees others' names."
    )
    through: date | None = Field(None, description="With [time], the last sealed date.")
    latest_rho: float | None = Field(None, description="With [time], the last period's spend.")


class Refusal(BaseModel):
    detail: str
    affordable_std: float | None = None
