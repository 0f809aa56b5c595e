"""A trial's routes. None gives a count or a sum by arm, from which the next could be guessed."""

from typing import Any

from fastapi import FastAPI, Request, Response

import gammatwo as g2
from gammatwo.balancing.balancer import assign_reporting, state_of
from gammatwo.server import models
from gammatwo.server.middleware import json_response
from gammatwo.server.service import Service
from gammatwo.server.tokens import Holders

_REFUSALS = {400: "The unit cannot be used.", 403: "Without tokens, only localhost may ask."}


def create_app(balancer: g2.Balancer, holders: Holders) -> FastAPI:
    service, options = Service(holders, _REFUSALS, {}), state_of(balancer).options
    answered = service.outcomes.labels("assigned")

    def assigned(unit: models.Unit) -> dict[str, Any]:
        warnings: list[str] = []
        try:
            (arm,) = assign_reporting(balancer, [unit.covariates], [unit.unit_id], warnings.append)
        except TypeError as error:
            raise ValueError(str(error)) from None
        return {"unit_id": unit.unit_id, "arm": arm, "warnings": warnings}

    @service.app.post("/assign", response_model=models.Assigned)
    async def assign(body: models.Unit, request: Request) -> Response:
        """Assign one unit. The same `unit_id` always gets the same arm, so it is safe to retry."""
        reply = await service.writing.run_for(request, lambda _: assigned(body))
        answered.inc()
        return json_response(reply)

    @service.app.get("/schema")
    async def schema() -> dict[str, Any]:
        """The covariates that a unit has."""
        if options.records is None:
            return {"n_features": options.design.features}
        return {"columns": options.records.schema.declaration()["columns"]}

    return service.finished()
