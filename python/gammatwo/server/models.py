"""The bodies of requests and responses, as OpenAPI shows them."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from gammatwo.tables.dialect.parsing import MOST_CHARACTERS

MOST_IN_A_BATCH = 1000

Sql = Annotated[str, Field(max_length=MOST_CHARACTERS, examples=["SELECT COUNT(*) FROM t"])]
Statements = Annotated[list[Sql], Field(min_length=1, max_length=MOST_IN_A_BATCH)]


class Asked(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)
    std: float | None = Field(None, gt=0, description="In rows. Without it, the budget is paced.")
    min_count: float | None = Field(None, description="Hides groups whose noisy count is smaller.")


class Query(Asked):
    sql: Sql


class Batch(Asked):
    statements: Statements


class Quote(Asked):
    sql: Sql | Statements


class Result(BaseModel):
    columns: list[str]
    rows: list[dict[str, Any]]
    free: bool
    notes: list[str]


class Results(BaseModel):
    results: list[Result]


class Spend(BaseModel):
    rho: float | None
    epsilon: float | None
    delta: float


class Quoted(BaseModel):
    spent: Spend = Field(description="What the spend would become; null if no budget could pay.")
    affordable: bool


class Cap(BaseModel):
    cap_rho: float
    spent_rho: float


class Standing(BaseModel):
    budget: Spend
    spent: Spend
    remaining: Spend
    token: Cap | None = None


class Refusal(BaseModel):
    detail: str
    affordable_std: float | None = None
