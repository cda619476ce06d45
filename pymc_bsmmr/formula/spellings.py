"""Our spelling of what other packages write. `{0}` stands for the first argument."""

_SMOOTH = "smooth({0}), or rising({0}) or falling({0}) if the effect is monotone"
_PAIR = "a pair of curves, such as rising(a):falling(b)"
_LAGS = "linear({0}, lags=1) for the present and one earlier step, and pass `time`"
_LEVELS = "{0} and pass `time`, which lets the errors run on; or add the differences as a column"
SPELLINGS = (
    dict.fromkeys(("s", "bs", "ns", "cr", "cs", "poly", "pb", "rcs", "hsgp", "gp"), _SMOOTH)
    | dict.fromkeys(("te", "ti", "t2"), _PAIR)
    | dict.fromkeys(("factor", "as.factor", "c", "categorical", "i"), "C({0})")
    | dict.fromkeys(("lag", "l", "L"), _LAGS)
    | dict.fromkeys(("diff", "d", "D"), _LEVELS)
    | dict.fromkeys(("I", "scale", "center", "standardize"), "linear({0})")
    | dict.fromkeys(("mo", "monotone"), "rising({0}) or falling({0})")
    | {
        "increasing": "rising({0})",
        "decreasing": "falling({0})",
        "cc": "cyclic({0}, period)",
        "f": "group({0}) or smooth({0})",
        "ln": "log({0})",
        "log10": "log({0}) / log(10)",
        "log2": "log({0}) / log(2)",
        "Q": "the column's name in backticks",
        "cbind": "the successes alone, with family='binomial' and trials= the column of totals",
        "crossbasis": "a curve with lags, such as valley({0}, lags=21), and pass `time`",
    }
)
# By the `bs=` of mgcv's and scam's s().
BASES = dict.fromkeys(("cc", "cp"), "cyclic({0}, period)") | {
    "re": "group({0})",
    "mpi": "rising({0})",
    "mpd": "falling({0})",
    "micv": 'rising({0}, bend="concave")',
    "micx": 'rising({0}, bend="convex")',
    "mdcv": 'falling({0}, bend="concave")',
    "mdcx": 'falling({0}, bend="convex")',
    "mrf": "no term for it: pass the column as `region`, with a `graph`",
}
