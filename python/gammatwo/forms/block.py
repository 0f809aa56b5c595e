"""The part of a table that one factorization lives on."""

from typing import TypeAlias

from gammatwo._types import Shape

# The axes of the marginal that a part of R lives on.
Block: TypeAlias = tuple[int, ...]


def block_shape(whole: Shape, block: Block) -> Shape:
    return tuple([whole[axis] for axis in block])
