"""The formula reader: its values, its messages, its limits, and that no text gets past it."""

import math
import re

import numpy as np
import pytest
import ufl
from hypothesis import given, settings
from hypothesis import strategies as st

from bangbang_fenicsx import InputError
from bangbang_fenicsx._data.formulas.tape import Tape
from bangbang_fenicsx._data.formulas.terminals import coordinate
from bangbang_fenicsx._data.formulas.translation import Formulas

X, Y, Z = 0.3, -0.7, 1.9


def evaluate(text, definitions=None, dim=3):
    expression = Formulas(coordinate(dim), definitions).value(text, "key")
    return Tape(expression, "key")(np.array([[X], [Y], [Z]]))[0]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -(X**2)),
        ("2^-1 + 2**3^2", 512.5),
        ("1/2/4*3 - 1 - 2", -2.625),
        ("x1 + x[1] + X3", X + Y + Z),
        ("SIN(Pi*X) + cos(y) + tan(z)", math.sin(math.pi * X) + math.cos(Y) + math.tan(Z)),
        ("−π × x² + 1e−1", -math.pi * X**2 + 0.1),
        ("e^x + log(z) + sqrt(z) + abs(y) + sign(y)", math.exp(X) + math.log(Z) + math.sqrt(Z) - Y - 1),
        ("min(x, y, z) + max(x, 0)", Y + X),
        ("atan2(y, x) + asin(x) + arccos(x) + atan(z)", math.atan2(Y, X) + math.pi / 2 + math.atan(Z)),
        ("asinh(y) + acosh(z) + atanh(x)", math.asinh(Y) + math.acosh(Z) + math.atanh(X)),
        ("sinh(x) + cosh(y) + tanh(z)", math.sinh(X) + math.cosh(Y) + math.tanh(Z)),
        ("where(0 < x < 1 AND not (y > 0 or z <= 1), 5, 7)", 5),
        ("3*(x ≥ 0.3) + (x != 0.3) + (y == -0.7)", 4),
        ("where(y > 0, sqrt(y), 2) + where(y > 0 and log(y) < 1, 1, 0)", 2),
        ("abs(abs(y))", -Y),
        ("y^3 + .5 + 5.", Y**3 + 5.5),
        ("where(1 < 2, x, y) + max(1, 2) + atan2(1, 1) + sign(-2)", X + 1 + math.pi / 4),
        ("+".join(["x"] * 3000), 3000 * X),
    ],
    ids=lambda value: str(value)[:30],
)
def test_values(text, value):
    assert evaluate(text) == pytest.approx(value, rel=1e-13)


def test_an_undefined_condition_is_not_taken_as_false():
    assert math.isnan(evaluate("where(sqrt(y) < 1, 1, 2)"))


def test_definitions_come_in_any_order_and_case():
    assert evaluate("R - r + Twice", {"twice": "2*r", "r": "x", "R": 5}) == pytest.approx(5 + X)


@pytest.mark.parametrize(
    ("text", "words", "column"),
    [
        ("2x", "write a product with *", 1),
        ("1 + 0,5", "decimals take a point", 5),
        ("sin(0,5)", "decimals take a point", 0),
        ("1 + sine(x)", "Did you mean 'sin", 4),
        ("x + z", "the mesh is 2D", 4),
        ("(x + 1", "')' is missing", 6),
        ("x +", "the formula ends", 3),
        ("x = 1", "write == to compare", 2),
        ("where(x, 1, 2)", "a condition is needed", 6),
        ("9^9^9^9", "not a finite real number", 3),
        ("x + 1/0", "not a finite real number", 4),
        ("(-8)^(1/3)", "not a finite real number", 4),
        ("__import__(x)", "unknown function", 0),
        ("x.real", "not understood", 1),
    ],
)
def test_an_error_points_at_its_place(text, words, column):
    with pytest.raises(InputError, match=f"(?s)^key: .*{re.escape(words)}") as caught:
        evaluate(text, dim=2)
    assert str(caught.value).splitlines()[-1] == " " * (4 + column) + "^"


@pytest.mark.parametrize(
    ("text", "definitions", "words"),
    [
        ("x+" * 20_000 + "x", {}, "limit is 20,000"),
        ("(" * 500 + "x" + ")" * 500, {}, "nesting is deeper"),
        ("-" * 500 + "x", {}, "nesting is deeper"),
        ("a", {"a": "b + 1", "b": "a"}, "circular"),
        ("a60", {"a0": "x"} | {f"a{i + 1}": f"a{i} + a{i}" for i in range(60)}, "exceeds the limit"),
        ("a5000", {"a0": "x"} | {f"a{i + 1}": f"sin(a{i})" for i in range(5000)}, "exceeds the limit"),
        ("1", {"pi": 3}, "built in"),
    ],
    ids=range(7),
)
def test_limits(text, definitions, words):
    with pytest.raises(InputError, match=words):
        evaluate(text, definitions)


def test_the_tape_takes_ufls_derivatives_and_tensors():
    x = coordinate(3)
    expression = ufl.div(ufl.grad(ufl.dot(x, x) ** 2)) + ufl.tr(ufl.outer(x, x)) + ufl.erf(x[0])
    assert Tape(expression, "key")(np.array([[X], [Y], [Z]])) == pytest.approx(21 * (X**2 + Y**2 + Z**2) + math.erf(X))


WORDS = [
    *"x y z pi e 0 1 2.5 1e308 9 + - * / ^ ** ( ) ( ) , < >= == and or not where sin sqrt log max atan2 sign".split(),
    *"acos abs x[ ] ' \" . __class__ lambda : ² π − \\ \0".split(" "),
]


@settings(max_examples=600)
@given(st.one_of(st.lists(st.sampled_from(WORDS), max_size=12).map(" ".join), st.text(max_size=12)))
def test_any_text_gives_a_number_or_an_input_error(text):
    try:
        assert isinstance(evaluate(text), float)
    except InputError as error:
        assert str(error).startswith("key: ")


arithmetic = st.recursive(
    st.sampled_from(["x", "y", "z", "0", "1", "2.5"]),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*"), inner),
        st.builds("{}({})".format, st.sampled_from(["", "-", "sin", "cos", "abs", "tanh"]), inner),
        st.builds("max({}, {}) / (1 + ({})**2)".format, inner, inner, inner),
    ),
    max_leaves=10,
)


@settings(max_examples=200)
@given(arithmetic)
def test_formulas_mean_what_they_mean_in_python(text):
    expected = eval(text, {**vars(math), "x": X, "y": Y, "z": Z})
    assert evaluate(text) == pytest.approx(expected, abs=1e-11)
