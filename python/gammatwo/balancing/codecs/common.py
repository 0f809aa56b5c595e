"""What a saved balancer and a trial's store both hold: options and events."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gammatwo.balancing.events import SET_ARMS, Event
from gammatwo.balancing.options import Options
from gammatwo.balancing.walkers import FORMAT_1
from gammatwo.schema.schema import load_schema
from gammatwo.schema.text import FIRST_READING


def encode_options(options: Options) -> dict[str, Any]:
    design, records = options.design, options.records
    return {
        "features": design.features,
        "walk": design.walk,
        "method": design.method,
        "randomness": design.randomness,
        "schema": records and records.schema.declaration(),
        "reading": records and records.schema.source.reading,
        "strata": records and records.strata,
        "weights": records and records.column_weights,
    }


def decode_options(saved: dict[str, Any]) -> Options:
    reading = saved.get("reading", FIRST_READING)  # Formats 1 and 2 do not record it.
    # A stored schema is never taken for the path of a file.
    schema = saved["schema"] and load_schema(dict(saved["schema"])).with_reading(reading)
    features = None if schema else saved["features"]
    method = "tuned" if saved["method"] == FORMAT_1 else saved["method"]
    more = saved["strata"], saved["weights"], saved["randomness"]
    options = Options.checked(features, schema, saved["walk"], method, *more)
    return options._replace(design=options.design._replace(method=saved["method"]))


def encode_events(events: Sequence[Event]) -> dict[str, Any]:
    return {
        "events": [[x.kind, x.time, x.unit_id, x.arm, x.stage, x.values] for x in events],
        "points": np.array([x.point for x in events if x.kind != SET_ARMS]),
    }


def decode_events(saved: dict[str, Any]) -> list[Event]:
    points = list(saved["points"])[::-1]
    return [
        Event(kind, time, unit_id, arm, stage, values, None if kind == SET_ARMS else points.pop())
        for kind, time, unit_id, arm, stage, values in saved["events"]
    ]
