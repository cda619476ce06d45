"""Whole searches."""

from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from paper.crossval.cases import QUICK, Y, full, plain

import pymc_bsmmr as bs
from pymc_bsmmr.paper.crossval.checkpoint import model_digest

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("without_torch"),
    pytest.mark.filterwarnings("ignore:The (folds' chains|best omega)"),
]


class Watching(Executor):
    """Runs each fit at once, after showing its task to `before`."""

    def __init__(self, before=lambda task: None):
        self.tasks, self.outcomes, self._before = [], [], before

    def submit(self, function, problem, task):
        future = Future()
        try:
            self._before(task)
            self.outcomes.append(function(problem, task))
            self.tasks.append(task)
            future.set_result(self.outcomes[-1])
        except Exception as error:
            future.set_exception(error)
        return future


def run(model=None, **options):
    return bs.ego_cv(model or plain(), "lam", **QUICK | {"random_seed": 1} | options)


def assert_same(a, b):
    pd.testing.assert_frame_equal(
        a.history.drop(columns="time"), b.history.drop(columns="time"), check_exact=True
    )


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return tmp_path_factory.mktemp("search") / "finished.jsonl"


@pytest.fixture(scope="module")
def watcher():
    return Watching()


@pytest.fixture(scope="module")
def reference(without_torch, stored, watcher):
    return run(executor=watcher, checkpoint=stored)


def test_the_history(reference):
    history = reference.history
    assert list(history) == ["omega", "score", "se", "chain_error", "time", "failed"]
    assert history.omega[0] == 0
    assert reference.omega == history.omega[history.score.idxmin()]
    assert reference.stopped == "max_candidates"
    assert history.score.between(0.005, Y.var() / 2).all()


def test_every_omega_has_the_same_folds_and_starts_from_the_same_fold(reference, watcher):
    assert [task.state is None for task in watcher.tasks] == [True] * 2 + [False] * 4
    for i, task in enumerate(watcher.tasks[2:]):
        np.testing.assert_array_equal(task.test, watcher.tasks[i % 2].test)
        assert any(task.state is outcome.state for outcome in watcher.outcomes[i % 2 :: 2])


def test_local_processes_give_the_same_result_and_leave_the_model_alone(capsys):
    model = full()
    before = list(model.named_vars), model_digest(model, "lam"), model.initial_point(0)
    here = run(model, cores=1, progressbar=True)
    assert f"best ω={here.omega:.3g}" in capsys.readouterr().out
    assert_same(run(model, cores=2), here)
    np.testing.assert_equal(
        (list(model.named_vars), model_digest(model, "lam"), model.initial_point(0)), before
    )


def test_threads_give_the_same_result(reference):
    with ThreadPoolExecutor(2) as executor:
        assert_same(run(executor=executor), reference)


def test_a_dask_cluster_gives_the_same_result(reference):
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs={"dashboard": False}, **options
        ) as cluster,
        Client(cluster) as client,
    ):
        assert_same(run(executor=client), reference)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) == 6


def test_a_killed_search_resumes_without_repeating_fits(reference, stored, tmp_path):
    # A kill leaves a prefix of the file: here the header, three fits and part of the fourth.
    lines, path = stored.read_bytes().splitlines(keepends=True), tmp_path / "killed.jsonl"
    path.write_bytes(b"".join(lines[:4]) + lines[4][:50])
    for expected in (3, 0):
        watcher = Watching()
        assert_same(run(executor=watcher, checkpoint=path, random_seed=None), reference)
        assert len(watcher.tasks) == expected


def test_fits_are_on_disk_before_the_next_candidate_begins(tmp_path):
    def interrupt(task):
        if task.candidate.omega > 0:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(executor=Watching(interrupt), checkpoint=tmp_path / "search")
    assert len((tmp_path / "search").read_text().splitlines()) == 3


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"model": plain(Y[::-1])}, "data or model"),
        ({"folds": 3}, "folds"),
        ({"random_seed": 2}, "random_seed"),
        ({"score": "nlpd"}, "score"),
        ({"draws": 8}, "draws"),
    ],
)
def test_a_checkpoint_of_another_search_is_refused(reference, stored, change, cause):
    content = stored.read_bytes()
    with pytest.raises(ValueError, match=f"another search.*{cause}"):
        run(checkpoint=stored, **change)
    assert stored.read_bytes() == content


def test_another_file_is_not_overwritten(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("x,y\n1,2")
    with pytest.raises(ValueError, match="not a checkpoint"):
        run(checkpoint=path)
    assert path.read_text() == "x,y\n1,2"


def test_a_failed_fit_is_reported_and_never_scored(reference):
    omega = reference.history.omega[1]

    def fail(task):
        if task.candidate.omega == omega and task.test[0]:
            raise FloatingPointError("overflow")

    with pytest.warns(UserWarning, match=r"1 fit\(s\) failed.*overflow"):
        result = run(executor=Watching(fail))
    assert result.history.failed.tolist() == [0, 1, 0]
    assert result.history.score.isna().tolist() == [False, True, False]
    assert result.omega != omega


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"model": "model"}, TypeError, "pm.Model"),
        ({"score": "mae"}, ValueError, "one of 'mse', 'nlpd'"),
        ({"repeats": 0}, ValueError, "`repeats`"),
        ({"draws": 1}, ValueError, "`draws`"),
        ({"beta": 1}, ValueError, "beta"),
        ({"max_omega": 0}, ValueError, "max_omega"),
        ({"max_candidates": 1}, ValueError, "`max_candidates`"),
        ({"p": 2}, TypeError, "range"),
        ({"p": (2, 1)}, ValueError, "low < high"),
        ({"intensity": (0, 1)}, ValueError, "intensity"),
        ({"executor": 4}, TypeError, "pass `cores`"),
        ({"executor": Watching(), "cores": 2}, ValueError, "`cores`"),
        ({"random_seed": -1}, ValueError, "`random_seed`"),
        ({"checkpoint": "no/such/folder/file"}, FileNotFoundError, "Create it"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        run(**options)
