"""Numbers written as arithmetic, such as "6*pi^2*1e-3" or "6π²·10⁻³". The text is parsed, never evaluated."""

import ast
import math
import operator
import re
import warnings

MAX_LENGTH = 500
MAX_NESTING = 50

_SYMBOLS = str.maketrans({"−": "-", "–": "-", "·": "*", "⋅": "*", "×": "*", "^": "**", "π": "pi"})
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}
_ALLOWED = "use numbers, pi, + - * / ^ and brackets"


def calculate(text: str) -> float:
    """The value of an expression. A ValueError says what is wrong with it."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"it has {len(text)} characters, and the limit is {MAX_LENGTH}")
    if "," in text:
        raise ValueError("a comma is ambiguous: write decimals with a point, and lists in [brackets]")
    try:
        with warnings.catch_warnings(action="ignore", category=SyntaxWarning):
            tree = ast.parse(_as_python(text), mode="eval")
    except SyntaxError:
        raise ValueError(f"it is not arithmetic: {_ALLOWED}") from None
    try:
        return _value(tree.body, depth=0)
    except ZeroDivisionError:
        raise ValueError("it divides by zero") from None
    except OverflowError:
        raise ValueError("it is beyond the limit of 1e308") from None


def _as_python(text: str) -> str:
    plain = str.maketrans(_SUPERSCRIPTS, "0123456789-+")
    text = re.sub(f"[{_SUPERSCRIPTS}]+", lambda power: f"^({power[0].translate(plain)})", text)
    text = " ".join(text.lower().translate(_SYMBOLS).split())
    if re.search(r"(/|\*\*) ?[-+]?[\d.]+(e[-+]?\d+)? ?pi", text):
        raise ValueError("it is unclear what pi multiplies: add brackets")
    return re.sub(r"(?<=[\d.]) ?pi", "*pi", text)


def _value(node: ast.expr, depth: int) -> float:
    if depth > MAX_NESTING:
        raise ValueError(f"it is nested deeper than the limit of {MAX_NESTING}")
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return float(number)
        case ast.Name(id="pi"):
            return math.pi
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return (-1 if isinstance(sign, ast.USub) else 1) * _value(operand, depth + 1)
        case ast.BinOp(left=left, op=ast.Pow(), right=right):
            return _power(_value(left, depth + 1), _value(right, depth + 1))
        case ast.BinOp(left=left, op=operation, right=right) if type(operation) in _OPERATORS:
            return _OPERATORS[type(operation)](_value(left, depth + 1), _value(right, depth + 1))
    raise ValueError(f"it is not arithmetic: {_ALLOWED}")


def _power(base: float, exponent: float) -> float:
    if base < 0 and not exponent.is_integer():
        raise ValueError("it is not a real number")
    if base != 0 and (digits := exponent * math.log10(abs(base))) > 308:
        raise ValueError(f"it reaches about 10^{digits:.3g}, beyond the limit of 1e308")
    return base**exponent
