"""Forms and their steps as plain arrays, and back, bit for bit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gammatwo import _core
from gammatwo._types import Shape
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.block_form import BlockForm, BlockUpdate
from gammatwo.factorization.forms.cell_form import CellForm, OneCell
from gammatwo.factorization.forms.measurement import GRID
from gammatwo.factorization.forms.span_form import SpanForm
from gammatwo.store.codecs.axes import decode_block, encode_block


def _encode_inverse(inverse: _core.Inverse) -> dict[str, Any]:
    base = inverse.base()
    return {
        "ridge": inverse.ridge,
        "base_size": len(base),
        "base": base[np.tri(len(base), dtype=bool)],
        "downdates": inverse.downdates(),
    }


def _decode_inverse(saved: dict[str, Any]) -> _core.Inverse:
    base = np.zeros((saved["base_size"],) * 2)
    base[np.tri(len(base), dtype=bool)] = saved["base"]
    return _core.Inverse(saved["ridge"], base, saved["downdates"])


def saved_cells(form: _core.CellForm | _core.SpanForm) -> dict[str, Any]:
    return {
        "inverse": _encode_inverse(form.inverse),
        "spend": form.spend(),
        "hardest": form.hardest,
    }


def restored_cells(saved: dict[str, Any], grid: float) -> _core.CellForm:
    inverse = _decode_inverse(saved["inverse"])
    return _core.CellForm(inverse, saved["spend"], saved["hardest"], grid)


def encode_form(form: BlockForm) -> dict[str, Any]:
    saved = {**encode_block(form.block), "form": _kind(form), **saved_cells(form.core)}
    if isinstance(form, SpanForm):
        saved |= {"pivots": form.core.pivots().arrays(), "factor": form.core.factor()}
    return saved


def decode_form(saved: dict[str, Any], whole: Shape) -> BlockForm:
    block = decode_block(saved)
    shape = block.searched_shape(whole)
    if saved["form"] == "cell":
        return (CellForm if shape else OneCell)(restored_cells(saved, GRID), shape, block)
    pivots, inverse = _core.CornerList(shape, *saved["pivots"]), _decode_inverse(saved["inverse"])
    core = _core.SpanForm(pivots, saved["factor"], inverse, saved["spend"], saved["hardest"], GRID)
    return SpanForm(core, shape, block)


def encode_update(update: BlockUpdate) -> dict[str, Any]:
    """Keeps enough to make the same rows again, exactly, on any processor and with no search."""
    form, step = update
    saved = {**encode_block(form.block), "form": _kind(form), "hardest": step.hardest}
    if step.ridge > 0:
        return saved | {"ridge": step.ridge}
    if not step.is_row:
        return saved | {"pivot": step.pivot(form.shape).arrays(), "factor": step.image.copy()}
    if isinstance(form, SpanForm):
        return saved | {"coefficients": step.coefficients.copy()}
    return saved | {"row": step.row.copy()}


def decode_update(
    saved: dict[str, Any], on: Mapping[Block, BlockForm], whole: Shape
) -> BlockUpdate:
    block = decode_block(saved)
    if (form := on.get(block)) is None:
        shape = block.searched_shape(whole)
        kind = SpanForm if saved["form"] != "cell" else CellForm if shape else OneCell
        form = kind.empty(shape, GRID, block)
    if "ridge" in saved:
        step = _core.Step.of_ridge(saved["ridge"], form.peak)
    elif "pivot" in saved:
        pivot = _core.CornerList(form.shape, *saved["pivot"])
        step = _core.Step.of_pivot(pivot, saved["factor"], form.peak)
    elif isinstance(form, SpanForm):
        step = form.core.step_for_coefficients(saved["coefficients"])
    else:
        step = form.core.step_for_row(saved["row"])
    step.hardest = saved["hardest"]
    return BlockUpdate(form.after(step), step)


def _kind(form: BlockForm) -> str:
    return "span" if isinstance(form, SpanForm) else "cell"
