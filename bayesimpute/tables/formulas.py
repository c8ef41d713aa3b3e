"""The one place that hands a formula to formulaic.

Formulas come from files and the command line, and formulaic evaluates factors as Python. So each
factor is checked against a fixed list of operations, and formulaic evaluates only the text that
is written back from the checked tree. In that text every column has an alias, so that no name can
clash with a keyword or a function.
"""

import ast
import functools
import keyword
import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import BayesImputeError, counted, listing, suggestion

SPLINES = frozenset({"bs", "cr", "cc"})
_TRANSFORMS = SPLINES | {"C", "I", "center", "scale", "standardize", "poly"}
_CODINGS = frozenset({"Treatment", "Sum", "Helmert", "Diff", "Poly"})
_CONTRASTS = frozenset({"treatment", "sum", "helmert", "diff", "poly", "SAS"})
# Each with its number of arguments: one more would be NumPy's `out`, which writes to the data.
_UNARY = "log log1p log2 log10 exp expm1 sqrt cbrt abs square sign floor ceil sin cos tanh arcsinh"
_NUMPY = dict.fromkeys(_UNARY.split(), 1) | {"minimum": 2, "maximum": 2, "power": 2}
_NUMPY |= {"where": 3, "clip": 3}
_FUNCTIONS = _TRANSFORMS | _CODINGS | set(_NUMPY)
_OPERATORS: tuple[type, ...] = (
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr),
    *(ast.UAdd, ast.USub, ast.Invert, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
)
_WORD = re.compile(r"""("[^"]*"|'[^']*')|`([^`]*)`|([\w.]+)""")
_ALIAS = re.compile(r"_bi(\d+)[cv]_")


@dataclass(frozen=True)
class Code:
    """A checked factor, as formulaic evaluates it."""

    text: str
    #: The column behind each alias. An alias that ends in ``c_`` is read as categories.
    aliases: tuple[tuple[str, Hashable], ...]
    functions: frozenset[str] = frozenset()


def parse_formula(text: str, columns: Iterable[Hashable], written: str | None = None) -> Any:
    """The checked formulaic Formula: it has `.lhs` and `.rhs` if the text has a ``~``.

    The result is shared between calls, so do not change it. Build its matrices with
    `matrices.ModelMatrix`, which knows the aliases. Where the text is a piece or a rewriting of
    the user's formula, `written` is that formula, which errors quote.
    """
    if not isinstance(text, str) or not text.strip():
        raise BayesImputeError(f"A formula must be text such as 'y ~ x + z', not {text!r}.")
    return _parse(text, tuple(columns), written or text)


def factor_columns(factor: Any) -> tuple[Hashable, ...]:
    """The data columns that a factor of a parsed formula reads."""
    return tuple(dict.fromkeys(column for _, column in code_of(factor).aliases))


def term_columns(term: Any) -> tuple[Hashable, ...]:
    """The data columns that a term reads; none for the intercept."""
    return tuple(dict.fromkeys(name for factor in term.factors for name in factor_columns(factor)))


def is_nonlinear(term: Any) -> bool:
    """Whether a term is more than one column as it stands, centred, scaled or as categories."""
    linear = _CODINGS | {"C", "center", "scale", "standardize"}
    codes = [code_of(factor) for factor in term.factors]
    return len(codes) > 1 or any(not code.functions <= linear for code in codes)


def code_of(factor: Any) -> Code:
    return factor.metadata["code"]


def with_names(text: str, aliases: dict[str, Hashable]) -> str:
    """Put the columns' own names back, with back-ticks where they stand inside a call."""

    def name(match: re.Match[str]) -> str:
        own = str(aliases.get(match[0], match[0]))
        inside = text.count("(", 0, match.start()) > text.count(")", 0, match.start())
        return f"`{own}`" if inside and not _is_plain(own) else own

    return _ALIAS.sub(name, text)


def context() -> dict[str, Any]:
    """The functions that formulaic does not bring itself."""
    return {"np": np} | {name: getattr(np, name) for name in _NUMPY}


def _is_plain(name: str) -> bool:
    return name.isidentifier() and not keyword.iskeyword(name)


@functools.lru_cache(maxsize=256)
def _parse(text: str, columns: tuple[Hashable, ...], written: str) -> Any:
    from formulaic import Formula, SimpleFormula

    checker = _Checker(written, columns)
    spelt = _WORD.sub(checker.respelt, text)
    available = [checker.spelling(str(name)) for name in columns] if "." in spelt else []
    try:
        parsed = Formula.from_spec(spelt, context={"__formulaic_variables_available__": available})
    except Exception as error:
        reason = with_names(str(error).partition("\n")[0], checker.aliases)
        raise checker.refusal(
            f"cannot be read: {reason.rstrip('.')}. Put backticks around a name such as `net "
            "income`, and put arithmetic inside I(...)"
        ) from None
    if isinstance(parsed, SimpleFormula):
        return checker.side(parsed)
    sides = {side: getattr(parsed, side, None) for side in ("lhs", "rhs")}
    if not all(isinstance(side, SimpleFormula) for side in sides.values()):
        raise checker.refusal("has several parts. Write one outcome, '~' and a sum of terms")
    return Formula(**{name: checker.side(side) for name, side in sides.items()})


class _Checker:
    """Rebuilds each factor from the allowed pieces alone."""

    def __init__(self, text: str, columns: tuple[Hashable, ...]) -> None:
        self.text, self.columns = text, columns
        self.positions = {str(name): position for position, name in enumerate(columns)}
        self.aliases = {f"_bi{i}{k}_": name for i, name in enumerate(columns) for k in "cv"}
        self.read: dict[str, Hashable] = {}
        self.functions: set[str] = set()

    def refusal(self, reason: str) -> BayesImputeError:
        return BayesImputeError(f"The formula {self.text!r} {reason}.")

    def position(self, name: str) -> int:
        if name in self.positions:
            return self.positions[name]
        if name in self.aliases:
            return self.positions[str(self.aliases[name])]
        hint = suggestion(name, self.columns)
        if "`" not in self.text and any(not _is_plain(str(other)) for other in self.columns):
            hint += " A name that is not one plain word needs backticks."
        raise BayesImputeError(
            f"The formula {self.text!r} names {name!r}, which is not a column. {hint}"
        )

    def respelt(self, word: re.Match[str]) -> str:
        """One spelling for each column, in back-ticks or not. Numbers and quoted text stay."""
        if word[2] is not None:
            return f" {self.spelling(word[2])} "
        is_column = word[3] in self.positions and word[3].strip(".0123456789")
        return self.spelling(word[3]) if is_column else word[0]

    def spelling(self, name: str) -> str:
        position = self.position(name)
        return name if _is_plain(name) and name.isascii() else f"_bi{position}v_"

    def alias(self, name: str, kind: str = "v") -> str:
        position = self.position(name)
        alias = f"_bi{position}{kind}_"
        self.read[alias] = self.columns[position]
        return alias

    def side(self, terms: Any) -> Any:
        from formulaic import SimpleFormula
        from formulaic.parser.types import Term

        checked = [Term([self.factor(factor) for factor in term.factors]) for term in terms]
        return SimpleFormula(dict.fromkeys(checked))

    def factor(self, factor: Any) -> Any:
        from formulaic.parser.types import Factor

        self.read, self.functions = {}, set()
        method = factor.eval_method.value
        if method == "lookup":
            text = self.alias(factor.expr)
        elif method == "literal" and factor.expr == "1":
            text = "1"
        else:
            text = ast.unparse(self.node(self.tree(factor.expr)))
            if not self.read:
                raise self.refusal(f"has the term {text}, which uses no column")
            method = "python"
        code = Code(text, tuple(self.read.items()), frozenset(self.functions))
        return Factor(with_names(text, self.aliases), eval_method=method, metadata={"code": code})

    def tree(self, text: str) -> ast.expr:
        try:
            return ast.parse(text, mode="eval").body
        except (SyntaxError, RecursionError):
            raise self.refusal(f"cannot be read at {with_names(text, self.aliases)}") from None

    def node(self, node: ast.expr) -> ast.expr:
        match node:
            case ast.Name(id=name):
                return ast.Name(self.alias(name))
            case ast.Constant(value=str() as word) if not set(word) & set("`'\"\\"):
                return node
            case ast.Constant(value=int() | float() | None):
                return node
            case ast.UnaryOp(op=op) if type(op) in _OPERATORS:
                return ast.UnaryOp(op, self.operand(node.operand))
            case ast.BinOp(op=op) if type(op) in _OPERATORS and not _is_tower(node):
                self.functions.add("arithmetic")
                return ast.BinOp(self.operand(node.left), op, self.operand(node.right))
            case ast.Compare(ops=[op], comparators=[right]) if type(op) in _OPERATORS:
                self.functions.add("arithmetic")
                return ast.Compare(self.node(node.left), [op], [self.node(right)])
            case ast.Call():
                return self.call(node)
        raise self.not_allowed(node)

    def operand(self, node: ast.expr) -> ast.expr:
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            raise self.not_allowed(node)
        return self.node(node)

    def call(self, node: ast.Call) -> ast.expr:
        match node.func:
            case ast.Name(id="Q") if [type(arg) for arg in node.args] == [ast.Constant]:
                return ast.Name(self.alias(str(ast.literal_eval(node.args[0]))))
            case ast.Name(id=name) if name in _FUNCTIONS:
                self.functions.add(name)
            case ast.Attribute(value=ast.Name(id="np"), attr=name) if name in _NUMPY:
                self.functions.add(name)
            case _:
                raise self.not_allowed(node.func)
        if name in _NUMPY and (node.keywords or len(node.args) != _NUMPY[name]):
            count = counted(_NUMPY[name], "plain argument")
            raise self.refusal(f"must give {name} exactly {count}")
        if name in _CODINGS or not node.args:
            raise self.not_allowed(node)
        if name in _NUMPY or name == "I":
            return ast.Call(node.func, [self.node(arg) for arg in node.args], self.options(node))
        first, *rest = node.args
        if name == "C" and isinstance(first, ast.Name):
            first = ast.Name(self.alias(first.id, "c"))
        else:
            first = self.node(first)
        return ast.Call(node.func, [first, *map(self.setting, rest)], self.options(node))

    def options(self, node: ast.Call) -> list[ast.keyword]:
        if any(option.arg is None or option.arg.startswith("_") for option in node.keywords):
            raise self.not_allowed(node)
        return [ast.keyword(option.arg, self.setting(option.value)) for option in node.keywords]

    def setting(self, node: ast.expr) -> ast.expr:
        """A transform's setting: constants, lists of them, or a coding of categories."""
        match node:
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return ast.List([self.setting(item) for item in items])
            case ast.Name(id=name) if name in _CODINGS:
                return node
            case ast.Attribute(value=ast.Name(id="contr"), attr=name) if name in _CONTRASTS:
                return node
            case ast.Call(func=ast.Name() | ast.Attribute() as coding):
                arguments = [self.setting(arg) for arg in node.args]
                return ast.Call(self.setting(coding), arguments, self.options(node))
            case ast.Constant() | ast.UnaryOp(operand=ast.Constant()):
                return self.node(node)
        raise self.not_allowed(node)

    def not_allowed(self, node: ast.expr) -> BayesImputeError:
        piece = with_names(ast.unparse(node), self.aliases)
        return self.refusal(
            f"uses {piece}, which is not allowed there. A formula may contain columns (in "
            "backticks, unless the name is one plain word), numbers, arithmetic, comparisons and "
            f"the functions {listing(sorted(_FUNCTIONS - _CODINGS), limit=50)}"
        )


def _is_tower(node: ast.BinOp) -> bool:
    """A power of constants such as ``9**9**9``, which Python would work out digit by digit."""
    names = (part for part in ast.walk(node) if isinstance(part, ast.Name))
    if not isinstance(node.op, ast.Pow) or any(n.id not in {*_FUNCTIONS, "np"} for n in names):
        return False
    exponent = node.right.operand if isinstance(node.right, ast.UnaryOp) else node.right
    power = exponent.value if isinstance(exponent, ast.Constant) else None
    return not (
        isinstance(node.left, ast.Constant) and isinstance(power, int | float) and power < 65
    )
