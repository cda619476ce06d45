"""What a formula's text means, what is refused, and that none of it runs."""

import builtins

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_bsmmr.formula import text
from pymc_bsmmr.formula.parse import parse
from pymc_bsmmr.terms.sources import OPERATIONS, Undefined, evaluate, trend


def marked(error):
    """The stretch of the formula under the marks."""
    line, marks = str(error).splitlines()[-2:]
    return line[marks.index("^") : len(marks)]


def test_every_term_is_read():
    formula = parse(
        """log(y / 2) ~ 1 + valley(t, vary="none") + x + log(z) + linear(a * b, vary='strength')
        + C(g) + group(h) + smooth(-s) + cyclic(week, period=365.25 / 7) + offset(1e-3 * e)"""
    )
    assert formula.response.tree == ("log", ("/", "y", 2.0))
    assert [(c.function, c.argument.tree, c.vary, c.period) for c in formula.calls] == [
        ("valley", "t", "none", None),
        ("", "x", None, None),
        ("linear", ("log", "z"), None, None),
        ("linear", ("*", "a", "b"), "strength", None),
        ("C", "g", None, None),
        ("group", "h", None, None),
        ("smooth", ("negative", "s"), None, None),
        ("cyclic", "week", None, 365.25 / 7),
        ("offset", ("*", 0.001, "e"), None, None),
    ]


@pytest.mark.parametrize("name", ["yield", "Sepal.Length", "µg", "None", "log", "2nd", "été"])
def test_any_word_names_a_column(name):
    formula = parse(f"{name} ~ {name} + rising(log({name}))")
    assert formula.response.tree == formula.calls[0].argument.tree == name
    assert formula.calls[1].argument.tree == ("log", name)


@pytest.mark.parametrize("name", ["a b", "m²", "a~b", "(", "it's", "1", "a|b)", "x\\", "#"])
def test_backticks_hold_any_name(name):
    formula = parse(f"`{name}` ~ `{name}` + rising(`{name}` + 1)")
    assert formula.response.tree == formula.calls[0].argument.tree == name
    assert formula.calls[1].argument.tree == ("+", name, 1.0)


@pytest.mark.parametrize(
    ("formula", "pairs"),
    [
        ("rising(a) + falling(b) + free(c)", []),
        ("rising(a):falling(b) + free(c)", [(0, 1)]),
        ("rising(a) + falling(b) + free(c) + falling(b) * rising(a)", [(0, 1)]),
        ("rising(a) * (falling(b) + free(c)) + rising(a)", [(0, 1), (0, 2)]),
    ],
)
def test_a_pair_brings_its_single_terms_once(formula, pairs):
    parsed = parse(formula)
    assert [call.argument.tree for call in parsed.calls] == ["a", "b", "c"]
    assert parsed.pairs == pairs


MISTAKES = [
    ("y ~ risin(x)", "risin", "Did you mean 'rising'"),
    ("y ~ rising(lg(x))", "lg", "Did you mean 'log'"),
    ("y ~ s(age)", "s", "smooth(age)"),
    ("y ~ s(week, bs='cc')", "s", "cyclic(week, period)"),
    ('y ~ s(g, bs="re")', "s", "group(g)"),
    ("y ~ mo(band)", "mo", "rising(band)"),
    ("y ~ factor(g)", "factor", "C(g)"),
    ("y ~ I(x ** 2)", "I", "linear(x ** 2)"),
    ("y ~ np.log(x)", "np.log", "Write log,"),
    ("y ~ x + (1|g)", "(1|g)", "group(g)"),
    ("y ~ (1 + x | g)", "(1 + x | g)", 'linear(x, vary="strength")'),
    ("cbind(a, b) ~ x", "cbind", "trials="),
    ("y | trials(n) ~ x", "y | trials(n)", "`trials=`"),
    ("y ~ x - 1", "-", "level=False"),
    ("y ~ 0 + x", "0", "level=False"),
    ("y ~ .", ".", "Name each term"),
    ("y ~ rising(x ^ 2)", "^", "**"),
    ("y ~ x ** 2", "**", "linear(x ** 2)"),
    ("y ~ rising(a):linear(b)", "linear(b)", "free(b)"),
    ("y ~ a:offset(b)", "offset(b)", "cannot interact"),
    ("y ~ free(a, lags=2) + free(a):free(b)", "free(a, lags=2)", "cannot be in a pair"),
    ("y ~ linear(a, lags=2):C(g)", "linear(a, lags=2)", "`lags`"),
    ("y ~ free(a, lags=2, jumps=True)", "free(a, lags=2, jumps=True)", "cannot have `jumps`"),
    ("y ~ free(a, jumps=True):C(g)", "free(a, jumps=True)", "differ by a factor"),
    ("y ~ rising(a, bend='convex'):free(b)", "rising(a, bend='convex')", "keep a `bend`"),
    ("y ~ rising(a, bend='up')", "'up'", "'concave', 'convex'"),
    ("y ~ smooth(a, knots=2)", "2", "from 3 to"),
    ("y ~ valley(a):rising(b)", "valley(a)", "cannot be in a pair"),
    ("y ~ free(a):free(b):free(c)", "free(b)", "At most two"),
    ("y ~ free(a):free(a)", "free(a):free(a)", "with itself"),
    ("y ~ free(a):free(b) + free(b)*free(a)", "free(b)*free(a)", "repeats"),
    ("y ~ x | state + year", "|", "C(state) + C(year)"),
    ("y ~ l(x, 0:2)", "l", "linear(x, lags=1)"),
    ("y ~ x + i(year)", "i", "C(year)"),
    ("diff(y) ~ x", "diff", "Write y and pass `time`"),
    ("y ~ rising(x) + rising( x )", "rising( x )", "repeats"),
    ("y ~ rising(x, vary='all')", "'all'", "'shape', 'strength', 'none'"),
    ("y ~ smooth(x, k=5)", "5", "no option 'k'"),
    ("y ~ cyclic(x)", "cyclic(x)", "cyclic(x, period)"),
    ("y ~ cyclic(x, -1)", "-1", "above 0"),
    ("y ~ rising(smooth(x))", "smooth(x)", "inside another"),
    ("y ~ C(a + b)", "a + b", "one column"),
    ("y ~ rising(2)", "2", "reads no column"),
    ("y ~ rising('x')", "'x'", "backticks"),
    ("y ~ floor area", "area", "backticks"),
    ("y ~ rising(x", "(", "not closed"),
    ("y ~ `x", "`", "not closed"),
    ("y ~ x +", "+", "missing at the end"),
    ("y ~ x ~ z", "~", "only one"),
    ("y ~ rising(x[0])", "[", "cannot hold"),
    ("y ~ {x}", "{", "cannot hold"),
    ("y ~ rising(log(x).real)", "log(x).real", "not a column"),
    ("y ~ open('file')", "open", "no function"),
    ("y ~ rising(x * 1e999)", "1e999", "too large"),
]


@pytest.mark.parametrize(("formula", "place", "words"), MISTAKES)
def test_a_mistake_is_named_at_its_place(formula, place, words):
    with pytest.raises(ValueError) as caught:
        parse(formula)
    assert words in str(caught.value)
    assert marked(caught.value) == place


def test_the_limits_hold_and_lie_above_real_use():
    assert len(parse(" + ".join(f"rising(x{i})" for i in range(text.MOST_TERMS))).calls) == 200
    assert parse(f"linear({'+'.join(['x'] * text.MOST_OPERATIONS)})")
    side = "+".join(f"free(x{i})" for i in range(30))
    for formula, words in [
        ("x" * (text.MOST_CHARACTERS + 1), "at most 10,000"),
        ("(" * 4000 + "x" + ")" * 4000, "at most 20 deep"),
        (f"linear({'-' * 9000}x)", "at most 100 operations"),
        (f"linear({'x**' * 3000}x)", "at most 100 operations"),
        ("+".join(f"x{i}" for i in range(1500)), "at most 200 terms"),
        (f"({side}):({side.replace('x', 'z')})", "at most 200 terms"),
    ]:
        with pytest.raises(ValueError, match=words) as caught:
            parse(formula)
        assert len(str(caught.value)) < 500


PIECES = [*"~+-*/:()(),=`'\"|^. x1e_\n", "**", "rising(", "cyclic(", "log(", "C(", "vary=", "y ~ "]
SCRAPS = st.lists(st.sampled_from(PIECES), max_size=14).map("".join)


@settings(max_examples=600)
@given(st.one_of(SCRAPS, SCRAPS.map("y ~ rising({})".format), st.text(max_size=20)))
def test_any_text_is_read_or_refused_with_its_place(formula):
    def operations(tree):
        return {tree[0]}.union(*map(operations, tree[1:])) if isinstance(tree, tuple) else set()

    try:
        parsed = parse(formula)
    except ValueError as error:
        assert str(error).endswith("^")
    else:
        for call in parsed.calls:
            assert operations(call.argument.tree) <= set(OPERATIONS) - {"missing", "where"}


X = np.array([[0.5, 2.0], [3.0, -1.0], [1.0, 0.0]])
UNARY = {"log": np.log, "log1p": np.log1p, "sqrt": np.sqrt, "exp": np.exp, "abs": np.abs}
BINARY = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power}


def combined(sign, *parts):
    """(text, values), which are NaN if any step is not finite."""
    texts, values = zip(*parts, strict=True)
    with np.errstate(all="ignore"):
        result = (UNARY | BINARY)[sign](*values)
    result = np.where(np.isfinite([result, *values]).all(axis=0), result, np.nan)
    return f"{sign * (len(parts) == 1)}({f' {sign} '.join(texts)})", result


ARITHMETIC = st.recursive(
    st.sampled_from([("a", X[:, 0]), ("`b c`", X[:, 1]), ("2", np.full(3, 2.0))]),
    lambda part: (
        st.builds(combined, st.sampled_from(list(UNARY)), part)
        | st.builds(combined, st.sampled_from(list(BINARY)), part, part)
    ),
    max_leaves=6,
)


@settings(max_examples=150)
@given(ARITHMETIC)
def test_arithmetic_gives_numpys_values_or_names_the_rows_that_have_none(case):
    written, expected = case
    source = parse(f"offset({written})").calls[0].argument.source(["a", "b c"])
    if np.isnan(expected).any():
        with pytest.raises(Undefined) as caught:
            evaluate(source, X)
        assert np.isnan(expected[caught.value.args[1]]).all()
    else:
        np.testing.assert_allclose(evaluate(source, X), expected, rtol=1e-12)


def test_the_trend_of_arithmetic_is_known_only_where_it_is_sure():
    for way, cases in {
        1: ["a", "log(a + 1) - b", "2 * a / 3", "a ** 0.5", "a ** 3", "-exp(-a)"],
        -1: ["b - a", "-2 * sqrt(a)", "a ** -0.5"],
        0: ["b", "abs(a)", "a ** 2", "1 / a", "a * b", "a - log(a)"],
    }.items():
        for case in cases:
            assert trend(parse(f"linear({case})").calls[0].argument.source(["a", "b"]), 0) == way


def test_nothing_is_executed(monkeypatch):
    parse("x")  # the imports
    for name in ("eval", "exec"):
        monkeypatch.setattr(builtins, name, None)
    call = parse("y ~ rising(exp(a) * 2) + cyclic(a, 2 * 3)").calls[0]
    values = evaluate(call.argument.source(["a"]), X)
    monkeypatch.undo()
    np.testing.assert_allclose(values, 2 * np.exp(X[:, 0]))
    with pytest.raises(ValueError, match="does not have"):
        evaluate(("print", 0), X)
