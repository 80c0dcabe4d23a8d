"""Turn formula text into a syntax tree.

Python's parser does the work, once names and R's operators have been rewritten for it. The tree
is only ever walked, never executed.
"""

import ast
import copy
import re
from collections.abc import Collection
from typing import Any

from heterofit import limits
from heterofit.errors import FormulaError

_TOKEN = re.compile(
    r"""(?P<text>'[^'\\]*'|"[^"\\]*")
      | `(?P<quoted>[^`]+)`
      | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)
      | (?P<name>[^\W\d][\w.]*)
      | (?P<symbol>\*\*|[=!<>]=|[-+*/^:|~(),\[\]=<>])
      | \s+""",
    re.VERBOSE,
)


def parse_sides(text: str) -> tuple[ast.expr | None, ast.expr]:
    """The trees left and right of the ``~``. Without one, everything is on the right."""
    if not isinstance(text, str):
        raise FormulaError(f"A formula is text, such as 'y ~ x', not {type(text).__name__}.")
    limits.FORMULA_LENGTH.check(len(text), "The formula")
    tokens, names = _rewrite(text)
    if tokens.count("~") > 1:
        raise FormulaError(f"The formula {text!r} has more than one '~'.")
    split = tokens.index("~") if "~" in tokens else -1
    left = _tree(tokens[:split], names, text) if split > 0 else None
    return left, _tree(tokens[split + 1 :], names, text)


def _rewrite(text: str) -> tuple[list[str], list[str]]:
    """Python tokens for the formula, with each name replaced by its place in a list."""
    tokens: list[str] = []
    names: list[str] = []
    brackets: list[bool] = []  # whether each open bracket belongs to a call
    position = 0
    while position < len(text):
        found = _TOKEN.match(text, position)
        if found is None:
            raise FormulaError(
                f"Cannot read {text[position : position + 20]!r} in the formula. Close every "
                "quote, and put a column name with spaces or symbols in backticks: `my name`."
            )
        position, token = found.end(), found.group()
        if found["quoted"] or (found["name"] and token not in ("True", "False")):
            names.append(found["quoted"] or token)
            token = f"_{len(names) - 1}"
        elif token in ("(", "["):
            brackets.append(bool(tokens) and tokens[-1].startswith("_"))
            limits.FORMULA_NESTING.check(len(brackets), "The formula")
        elif token in (")", "]"):
            brackets = brackets[:-1]
        elif token == "|" and not brackets:
            raise FormulaError("A random term needs brackets, as in 'y ~ x + (1 | lab)'.")
        elif token == ":" and any(brackets):
            raise FormulaError("':' has no meaning inside a function. For a product, use '*'.")
        if not token.isspace():
            tokens.append("**" if token in (":", "^") else token)
    operators = sum(token in ("+", "-", "*", "/", "**") for token in tokens)
    limits.FORMULA_TERMS.check(operators, "The formula")
    return tokens, names


def _tree(tokens: list[str], names: list[str], text: str) -> ast.expr:
    try:
        tree = ast.parse(" ".join(tokens), mode="eval").body
    except SyntaxError:
        raise FormulaError(
            f"Cannot read the formula {text!r}. Check its brackets and operators, and put a "
            "column name with spaces or symbols in backticks: `my name`."
        ) from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names[int(node.id[1:])]
        elif isinstance(node, ast.keyword) and node.arg:
            node.arg = names[int(node.arg[1:])]
    return tree


def edit_calls(text: str, functions: Collection[str], first: str | None, **options: Any) -> str:
    """Give each call of some functions another first argument, other options, or both."""
    tokens = [found.group() for found in _TOKEN.finditer(text)]
    edited, position = [], 0
    while position < len(tokens):
        token, position = tokens[position], position + 1
        if token not in functions or not "".join(tokens[position:]).lstrip().startswith("("):
            edited.append(token)
            continue
        position = tokens.index("(", position) + 1
        arguments, depth = [""], 0
        while depth or tokens[position] != ")":
            piece, position = tokens[position], position + 1
            depth += (piece in ("(", "[")) - (piece in (")", "]"))
            if piece == "," and not depth:
                arguments.append("")
            else:
                arguments[-1] += piece
        kept = [a.strip() for a in arguments[1:] if a.split("=")[0].strip() not in ("", *options)]
        added = [f"{name}={value}" for name, value in options.items()]
        edited.append(f"{token}({', '.join([first or arguments[0].strip(), *added, *kept])}")
    return "".join(edited)


def quoted(name: str) -> str:
    """A column's name as a formula takes it."""
    if "`" in name:
        raise FormulaError(f"A formula cannot name the column {name!r}. Rename it without the `.")
    plain = re.fullmatch(r"[^\W\d][\w.]*", name) and name not in ("True", "False")
    return name if plain else f"`{name}`"


def written(node: ast.expr) -> str:
    """An expression as text that a formula takes."""
    node = copy.deepcopy(node)
    functions = [part.func for part in ast.walk(node) if isinstance(part, ast.Call)]
    for part in ast.walk(node):
        if isinstance(part, ast.Name) and part not in functions:
            part.id = quoted(part.id)
    return ast.unparse(node)
