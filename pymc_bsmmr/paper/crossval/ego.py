"""`ego_cv`."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm

from pymc_bsmmr._messages import warn
from pymc_bsmmr.arguments.options import check_choice, check_count, check_number
from pymc_bsmmr.paper.crossval.checkpoint import DENSITY, SETTINGS, Checkpoint, digest, model_digest
from pymc_bsmmr.paper.crossval.fitting import Budget
from pymc_bsmmr.paper.crossval.folds import make_folds
from pymc_bsmmr.paper.crossval.identity import density_probes, settings_digest
from pymc_bsmmr.paper.crossval.progress import SearchProgress
from pymc_bsmmr.paper.crossval.replay import Replay
from pymc_bsmmr.paper.crossval.responses import find_prior
from pymc_bsmmr.paper.crossval.result import EgoCVResult, doubts, make_result
from pymc_bsmmr.paper.crossval.scores import LABELS
from pymc_bsmmr.paper.crossval.search import Rules, Search, Surrogate
from pymc_bsmmr.paper.crossval.space import Space
from pymc_bsmmr.paper.crossval.validation import CrossValidation, make_problem
from pymc_bsmmr.paper.crossval.workers import check_executor, open_runner
from pymc_bsmmr.saved.checkpoints import lost_fields

_FIRST_PULL = 200  # the paper's ω = 50 on its pair of regions with bounds (0, 2)
_CAP = 1e4  # the largest ω, as a multiple of the first


def ego_cv(
    model: pm.Model,
    name: str,
    *,
    folds: Any = 10,
    repeats: int = 5,
    score: str = "mse",
    draws: int = 100,
    tune: int = 50,
    p: tuple[float, float] | None = None,
    intensity: tuple[float, float] | None = None,
    max_omega: float | None = None,
    beta: float = 1.1,
    max_candidates: int | None = None,
    executor: Any = None,
    cores: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
) -> EgoCVResult:
    """Choose a field's ω for prediction, by cross-validation and Bayesian optimisation.

    This is EGO-CV, Algorithm 1 of Rohrbeck, Costain and Frigessi. It needs the ``tune`` extra. The
    model is left as it was: build it again with ``omega=result.omega`` for the final fit.

    Parameters
    ----------
    model, name
        A model whose likelihood has one term per row, and the name of its field.
    folds
        A number of random folds, made within each region; or one label per row, such as the year,
        each held out in turn; or (train, test) pairs of row positions; or a scikit-learn splitter,
        which is called as ``split(X, region)``.
    repeats
        How often random folds are drawn. Folds of your own are used once, as given.
    score
        ``"mse"``, the squared error of the predictive mean, or ``"nlpd"``, the negative log
        predictive density; each averaged over the held-out responses.
    draws, tune
        The length of each fit's chain. A fold's first fit tunes six times as long; the later ones
        start from an earlier fit of that fold.
    p, intensity
        A range (low, high) in which to search this too. The intensity is then the same in all
        subspaces. By default both stay as in the model.
    max_omega, beta
        From a first value that is scaled to the bounds and the graph, ω grows tenfold until its
        score is `beta` times that of ω = 0 (for ``"nlpd"``, until ``exp(2 * score)`` is), or until
        `max_omega`: by default 10,000 times the first. If p is searched, this is at the model's p.
    max_candidates
        By default 15, or 30 with `p` or `intensity`. The search ends sooner if the expected
        improvement is below 0.01% of the best score.
    executor, cores
        A ``concurrent.futures.Executor`` or a Dask client to run the fits. Without one they run on
        `cores` local processes, by default one per core. The result does not depend on either.
    checkpoint
        A file that keeps every finished fit. The same call resumes from it. One whose model had
        a field of an earlier release only gives its stored result, with a warning.
    random_seed
        Fixes the folds and the chains. None takes the checkpoint's, if there is one.
    progressbar
        Whether to show the candidates and the best so far.

    Returns
    -------
    EgoCVResult
        With ``.omega``, ``.history``, ``.stopped``, ``.failures`` and ``.plot()``.
    """
    prior = find_prior(model, name)
    check_choice(score, "score", tuple(LABELS))
    repeats = check_count(repeats, "repeats", 1)
    budget = Budget(check_count(draws, "draws", 2), check_count(tune, "tune", 1))
    executor = check_executor(executor, None if cores is None else check_count(cores, "cores", 1))
    space = Space(prior, 1.0, 1.0, _range(p, "p", -np.inf), _range(intensity, "intensity", 0))
    first, cap = _omega_range(max_omega, replace(prior, p=space.home.p).unit_omega)
    space = replace(space, knee=first / 10, upper=cap)
    if max_candidates is None:
        max_candidates = 15 if space.size == 1 else 30
    beta = check_number(beta, "beta", 1, strict=True)
    rules = Rules(score, first, cap, beta, check_count(max_candidates, "max_candidates", 2))
    store = Checkpoint(checkpoint)
    seed = _seed(store.seed if random_seed is None else random_seed)
    surrogate = load_surrogate()

    problem = make_problem(model, name, score, budget, margins=not store.released)
    X, region, _ = layout = problem.layout
    splits = make_folds(folds, repeats, X, region, layout.answered, np.random.default_rng(seed))
    problem = problem._replace(trained=np.any([fold.train for fold in splits], axis=0))
    identity = {
        "folds": digest(*(part for fold in splits for part in fold)),
        "random_seed": seed,
        "score": score,
    } | budget._asdict()

    if cause := lost_fields(store.variables - problem.start.keys()):
        store.compare(identity)
        replay = Replay(store, cause)
        evaluate = CrossValidation(splits, replay, store, seed, lambda: None)
        stopped = replay.run(search := Search(evaluate, space, rules, surrogate))
        warn(replay.note)
    else:
        probed = checkpoint is not None and not store.released
        of_model = {
            "data or model": model_digest(model, name),
            SETTINGS: settings_digest(model),
            DENSITY: density_probes(model, problem.start) if probed else [],
        }
        store.claim(of_model | identity)
        progress = SearchProgress(len(splits), rules.max_candidates, progressbar)
        with open_runner(problem, executor, cores, len(splits)) as run, progress.display:
            evaluate = CrossValidation(splits, run, store, seed, progress.advance)
            search = Search(progress.watch(evaluate), space, rules, surrogate)
            stopped = search.run()
    result = make_result(search, stopped, score, splits)
    for doubt in doubts(search, result, score):
        warn(doubt)
    return result


def load_surrogate() -> type[Surrogate]:
    try:
        from pymc_bsmmr.paper.crossval.surrogate import GaussianProcess
    except ImportError as error:
        raise ImportError(
            f"ego_cv needs torch and BoTorch ({error}). Install them with: "
            'pip install "pymc-bsmmr[tune]"'
        ) from error
    return GaussianProcess


def _range(value: Any, argument: str, above: float) -> tuple[float, float] | None:
    if value is None:
        return None
    if np.shape(value) != (2,):
        raise TypeError(
            f"`{argument}` must be a range (low, high) to search, but is {value!r}. To fix it, "
            "set it on the field."
        )
    low, high = (check_number(end, argument, above, strict=True) for end in value)
    if low >= high:
        raise ValueError(f"`{argument}` must have low < high, but is ({low}, {high}).")
    return low, high


def _omega_range(max_omega: float | None, unit: float) -> tuple[float, float]:
    """The first ω after 0, and the cap."""
    first = float(_FIRST_PULL * unit)
    if max_omega is None:
        return first, _CAP * first
    cap = check_number(max_omega, "max_omega", 0, strict=True)
    return min(first, cap), cap


def _seed(random_seed: Any) -> int:
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return int(np.random.default_rng(random_seed).integers(2**62))
    return check_count(random_seed, "random_seed", 0)
