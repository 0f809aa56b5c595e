"""One colour for each method, in every plot."""

_COLOURS = {
    "gammatwo": "#1f77b4",
    "gammatwo, paced": "#ff7f0e",
    "Noisy histogram": "#2ca02c",
    "Independent noise": "#d62728",
    "Coin flips": "#7f7f7f",
}


def colour_of(method: str) -> str:
    """A variant, named after a comma, has its method's colour unless it has its own."""
    return _COLOURS.get(method) or _COLOURS[method.partition(",")[0]]
