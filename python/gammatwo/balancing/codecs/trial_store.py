"""The header of a trial's store. Each entry after it holds events."""

from typing import Any

from gammatwo.balancing.arms import checked_arms
from gammatwo.balancing.codecs.common import decode_options, encode_options
from gammatwo.balancing.state import Protocol


def encode_header(protocol: Protocol) -> dict[str, Any]:
    header = {"options": encode_options(protocol.options), "arms": protocol.arms.pairs()}
    return {"balancer": header | {"stream": protocol.stream, "is_strict": protocol.is_strict}}


def decode_header(header: dict[str, Any]) -> Protocol:
    saved = header["balancer"]
    options, arms = decode_options(saved["options"]), checked_arms(dict(saved["arms"]))
    return Protocol(options, arms, int(saved["stream"]), bool(saved["is_strict"]))
