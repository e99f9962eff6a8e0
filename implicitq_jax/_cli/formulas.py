"""The objective and the constraints of `optimize`, from their text. Nothing in it is executed."""

import ast
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

from .._core import InputError, listing
from .._design.variables import DesignSpace
from .._targets.cvar import CVaR
from .._targets.mean import Mean
from .._targets.probability import Probability
from .._targets.protocol import Constraint, Target
from .._targets.quantile import Quantile
from .._targets.std import Std
from .targets import rising_event

OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: lambda operand: operand,
    ast.Lt: operator.le,
    ast.LtE: operator.le,
    ast.Gt: operator.ge,
    ast.GtE: operator.ge,
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": abs,
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
    "min": min,
    "max": max,
}
TARGETS = "mean", "std", "quantile", "cvar", "probability"
FORMS = (
    "A target is mean(y), std(y), quantile(y, 0.9), cvar(y, 0.99) or probability(y > 350). "
    "Targets can be added and scaled, and a formula without them may use the design's variables."
)


def _output(node: ast.expr) -> str:
    """The output's name, bare or in quotes. That of a program with one number is `output`."""
    quoted = isinstance(node, ast.Constant) and isinstance(node.value, str)
    return str(ast.literal_eval(node)) if quoted else ast.unparse(node)


def _is_number(node: ast.expr) -> bool:
    parts = ast.walk(node)
    return not any(
        isinstance(getattr(each, "id", getattr(each, "value", 0)), str) for each in parts
    )


def _probability(event: ast.Compare) -> Probability:
    sides = [event.left, *event.comparators]
    signs = set(map(type, event.ops))
    sides = sides[::-1] if signs == {ast.Gt} else sides
    if signs in ({ast.Lt}, {ast.Gt}):
        read = [_value(side, {}) if _is_number(side) else _output(side) for side in sides]
        if found := rising_event(read):
            return found
    raise InputError("An event has an output, a strict < or >, and a number: y > 3 or 1 < y < 2.")


def _target(name: str, arguments: list[ast.expr]) -> Target:
    match name, arguments:
        case "mean", [output]:
            return Mean(output=_output(output))
        case "std", [output]:
            return Std(output=_output(output))
        case "quantile", [output, level]:
            return Quantile(_value(level, {}), output=_output(output))
        case "cvar", [output, given]:
            level = _value(given, {})
            return CVaR(level, lower=level < 0.5, output=_output(output))
        case "probability", [ast.Compare() as event]:
            return _probability(event)
    raise InputError(f"{name} cannot take those arguments. {FORMS}")


def _value(node: ast.expr, design: Mapping[str, Any]) -> Any:
    """A number or a target."""
    match node:
        case ast.Constant(int(number) | float(number)):
            return float(number)
        case ast.Name(name) if name in design:
            return design[name]
        case ast.Name(name) if design:
            raise InputError(
                f"{name} is no numeric design variable, unlike {listing(list(design))}."
            )
        case ast.UnaryOp(sign, operand) if type(sign) in OPERATORS:
            return OPERATORS[type(sign)](_value(operand, design))
        case ast.BinOp(left, sign, right) if type(sign) in OPERATORS:
            return OPERATORS[type(sign)](_value(left, design), _value(right, design))
        case ast.Call(ast.Name(name), arguments, []) if name in TARGETS:
            return _target(name, arguments)
        case ast.Call(ast.Name(name), arguments, []) if name in FUNCTIONS and design:
            return FUNCTIONS[name](*(_value(each, design) for each in arguments))
    raise InputError(f"{ast.unparse(node)} cannot be used here. {FORMS}")


def _read(flag: str, text: str, meaning: Callable[[ast.expr], Any]) -> Any:
    try:
        return meaning(ast.parse(text.strip().replace("^", "**"), mode="eval").body)
    except InputError as error:
        raise InputError(f"{flag} {text}: {error}") from error
    except (SyntaxError, TypeError, ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(f"{flag} {text:.200}: That cannot be read. {FORMS}") from error


def objective(text: str, designs: DesignSpace, maximise: bool) -> Any:
    """A target, or a function of the design."""
    sign = -1 if maximise else 1
    numeric = [each.name for each in designs.inputs if not each.labels]

    def meaning(node: ast.expr) -> Any:
        calls = (each.func for each in ast.walk(node) if isinstance(each, ast.Call))
        if any(getattr(each, "id", None) in TARGETS for each in calls):
            target = _value(node, {})
            return -target if maximise else target

        def function(design: Mapping[str, Any]) -> float:
            return sign * _value(node, {name: design[name] for name in numeric})

        function(designs.as_dict(designs.centre()))
        return function

    return _read("--maximize" if maximise else "--minimize", text, meaning)


def constraints(text: str) -> list[Constraint]:
    """One for each comparison in the `text`."""

    def meaning(node: ast.expr) -> list[Constraint]:
        found = []
        if isinstance(node, ast.Compare) and all(type(sign) in OPERATORS for sign in node.ops):
            sides = [_value(side, {}) for side in (node.left, *node.comparators)]
            triples = zip(node.ops, sides, sides[1:], strict=False)
            found = [OPERATORS[type(sign)](left, right) for sign, left, right in triples]
        if not (found and all(isinstance(each, Constraint) for each in found)):
            raise InputError("Bound a target by a number, as in 'probability(y > 350) <= 0.001'.")
        return found

    return _read("--constraint", text, meaning)
