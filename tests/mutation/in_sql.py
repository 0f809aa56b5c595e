"""Mutates the SQL within a Python string. A private-use character stands for each {...} in it."""

import ast
import re

_FIRST_SLOT, _SLOT = 0xE000, "[\ue000-\ue0ff]"
_WORDS = {
    "AND": "OR",
    "OR": "AND",
    "LEAST": "GREATEST",
    "GREATEST": "LEAST",
    "BETWEEN": "NOT BETWEEN",
    "IN": "NOT IN",
    "IS NULL": "IS NOT NULL",
    "FALSE": "TRUE",
    "LEFT JOIN": "JOIN",
    "floor": "ceil",
    "sum": "max",
    "row_number": "rank",
    "BIGINT": "SMALLINT",
}
_OPERATORS = {"<=": "<", "<": "<=", ">=": ">", ">": ">=", "=": "<>", "<>": "="}
_OPERATORS |= {"+": "-", "-": "+", "*": "/", "/": "*"}
_REVERSED = {"<=": ">", "<": ">=", ">=": "<", ">": "<="}


def _further(number):
    """A count goes up by one, and a guard's threshold goes far enough to stop guarding."""
    if number[2]:
        return f"{number[1]}e{max(min(round(1.2 * int(number[2])), 308), -323)}"
    value = float(number[1])
    return f"{value + 1 if value < 100 else round(1.1 * value):g}"


_RULES = [
    (rf"\b({'|'.join(_WORDS)})\b", lambda word: _WORDS[word[0]]),
    (r"(?<= )(<=|>=|<>|[<>=+*/-])(?= (?!FROM))", lambda sign: _OPERATORS[sign[0]]),
    (r"(?<= )[<>]=?(?= )", lambda sign: _REVERSED[sign[0]]),
    (r"(?<![\w.[])(?<!\d-)(\d+(?:\.\d+)?)(?:e(-?\d+))?(?![\w\]])", _further),
    (r"\b(DISTINCT|NOT) |\b(abs|lower|md5|sign|sqrt|exp|ln|log10|sin|cos)(?=\()", ""),
    (r"PARTITION BY .*?(?=ORDER BY)| ORDER BY [^)]*| WHERE [^)]*", ""),
    (r"\bperson, |\bn \* ", ""),
    (r"random\(\)", "0"),
    (r"(?<!\[)\^|\$", ""),  # the anchors of a pattern
]


def mutated(node):
    """Yields a description and a new node for each change to a string or an f-string."""
    parts = node.values if isinstance(node, ast.JoinedStr) else [node]
    text = "".join(
        part.value if isinstance(part, ast.Constant) else chr(_FIRST_SLOT + place)
        for place, part in enumerate(parts)
    )

    def nodes(text):
        return [
            parts[ord(piece) - _FIRST_SLOT] if re.fullmatch(_SLOT, piece) else ast.Constant(piece)
            for piece in re.split(f"({_SLOT})", text)
        ]

    fields = {place for field in re.finditer(r"\{\d\}", text) for place in range(*field.span())}
    for pattern, change in _RULES:
        for match in re.finditer(pattern, text):
            if match.start() not in fields:
                before, after = text[: match.start()], text[match.end() :]
                new = change(match) if callable(change) else change
                shown = re.sub(_SLOT, "…", f"{before[-20:]}«{match[0]}→{new}»{after[:20]}")
                yield f"SQL `{shown}`", ast.JoinedStr(nodes(before + new + after))
