"""A saved balancer of format 2 or 3: its options, its state and its log."""

from typing import Any

import numpy as np

from gammatwo import _core
from gammatwo.balancing.arms import checked_arms
from gammatwo.balancing.codecs import common
from gammatwo.balancing.state import Stage, State
from gammatwo.balancing.trial import Trial
from gammatwo.balancing.walkers import FORMAT_1, Design, PaperWalker, TunedWalker, Walker
from gammatwo.store.codecs.blocks import restored_cells, saved_cells


def encode_balancer(trial: Trial) -> dict[str, Any]:
    state, events = trial.history()
    return {
        **common.encode_options(state.options),
        "stages": [[x.arms.pairs(), x.excess, x.seen, x.withdrawn, x.value] for x in state.stages],
        "stream": state.walker.designs.stream(0),
        "positions": state.walker.designs.positions(0),
        "factorization": _encode_factorization(state.walker),
        **common.encode_events(events),
        "unlogged": list(trial.unlogged.items()),
        "is_strict": trial.is_strict,
    }


def decode_balancer(saved: dict[str, Any]) -> Trial:
    options = common.decode_options(saved)
    stages = tuple(
        Stage(checked_arms(dict(arms)), excess, seen, withdrawn, value)
        for arms, excess, seen, withdrawn, value in saved["stages"]
    )
    state = State(options, _decode_walker(saved, options.design, stages[-1]), stages)
    return Trial(state, saved["is_strict"], common.decode_events(saved), dict(saved["unlogged"]))


def _encode_factorization(walker: Walker) -> dict[str, Any]:
    """The paper's construction is kept as the inputs that made it, which are far smaller."""
    if isinstance(walker, PaperWalker):
        return {"inputs": walker.all_inputs()}
    form = walker.form
    return saved_cells(form) if isinstance(form, _core.CellForm) else {"parts": form.parts()}


def _decode_walker(saved: dict[str, Any], design: Design, stage: Stage) -> Walker:
    factorization, positions = saved["factorization"], saved["positions"]
    streams = [saved["stream"]]
    designs = design.walks(stage.arms, streams, len(positions), stage.withdrawn > 0)
    backlogs = designs.walks - positions.shape[1]  # Format 1 has none.
    designs = designs.moved_to(np.pad(positions, ((0, 0), (0, backlogs))))
    if design.method == FORMAT_1:
        return TunedWalker(designs, restored_cells(factorization, 0.0))
    if design.method == "tuned":
        return TunedWalker(designs, _core.PortableForm(*factorization["parts"]))
    walker = design.start(stage.arms, streams)
    if len(factorization["inputs"]) > 0:
        walker = walker.after(factorization["inputs"], 0)[0]
    if len(walker.designs.positions(0)) != len(positions):
        raise ValueError(
            "The paper's construction does not replay alike on this core. Set GAMMATWO_CORE to "
            "the core that saved it."
        )
    return walker._replace(designs=designs)
