"""Fits on two worker processes."""

import os
import pickle
import time
from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import aamd
from tests.dask.test_fits import FORMS, STREAM, N, assert_same_fit, da, dask, frame, problem, rows
from tests.dask.test_pairing import NAMES, REORDERINGS, exact_table

distributed = pytest.importorskip("distributed")

RIDGE = {"family": "logistic", "alpha": 0.01}


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster) as client:
        client.wait_for_workers(2, timeout=60)
        yield client


@pytest.mark.parametrize("form", ["unknown rows", "frames", "csc columns"])
def test_agrees_with_memory(client, form):
    X, y = problem()
    result = aamd.solve_glm(*FORMS[form](X, y), **RIDGE, l1_ratio=0.5)
    assert_same_fit(result, aamd.solve_glm(X, y, **RIDGE, l1_ratio=0.5))


def test_persisted_data_gives_the_bits_of_the_local_scheduler(client):
    X, y = problem()
    with dask.config.set(scheduler="synchronous"):
        expected = aamd.solve_glm(rows(X, 20), y, **RIDGE)
    result = aamd.solve_glm(*dask.persist(rows(X, 20), rows(y, 77)), **RIDGE)
    assert_array_equal(result.x, expected.x)


@pytest.mark.parametrize("config", [{}, STREAM], ids=["cached", "streamed"])
def test_shuffled_frame(client, config):
    X, y = problem("gaussian")
    table = frame(np.column_stack([X, y]), 3).shuffle("0", npartitions=2)
    with dask.config.set(config):
        result = aamd.solve_glm(table.drop(columns="6"), table["6"], alpha=0.01)
    assert_same_fit(result, aamd.solve_glm(X, y, alpha=0.01))


def test_rows_stay_paired_through_a_merge(client):
    table = REORDERINGS["merge"](exact_table())
    result = aamd.solve_glm(table[NAMES], table["y"], sample_weight=table["w"])
    assert_allclose(result.coef, [1, -2], atol=1e-3)
    with pytest.raises(ValueError, match="cannot be paired"):
        aamd.solve_glm(table[NAMES].values, table["y"].values)


def test_a_fixed_order_on_the_cluster(client):
    X, y = problem("gaussian")
    table = frame(np.column_stack([X, y])).sort_values("6")
    result = aamd.solve_glm(table.drop(columns="6"), np.sort(y))
    assert_same_fit(result, aamd.solve_glm(X, y))
    rechunked = da.from_array(X, (-1, 2)).rechunk((80, -1), method="p2p")
    assert_same_fit(aamd.solve_glm(rechunked, y), result)


def test_annotations_reach_the_workers(client):
    def mark(block):
        worker = distributed.get_worker()
        assert worker.state.tasks[worker.get_current_task()].annotations["owner"] == "us"
        return block

    X, y = problem("gaussian")
    expected = aamd.solve_glm(X, y)
    with dask.annotate(owner="us"):
        assert_same_fit(aamd.solve_glm(rows(X, N).map_blocks(mark, meta=X[:0]), y), expected)
        marked = rows(X, 120).map_blocks(mark, meta=X[:0])
    for config in {}, STREAM:
        with dask.config.set(config):
            assert_same_fit(aamd.solve_glm(marked, y), expected)


def test_persisted_frame(client):
    X, y = problem("gaussian")
    table = frame(np.column_stack([X, y])).persist()
    result = aamd.solve_lasso(table.drop(columns="6"), table["6"], 5.0)
    assert_same_fit(result, aamd.solve_lasso(X, y, 5.0))


@pytest.mark.parametrize("config", [{}, STREAM], ids=["cached", "streamed"])
@pytest.mark.parametrize("wrap", [lambda X: 2 * rows(X, 10_000), frame], ids=["array", "frame"])
def test_data_goes_out_once_and_never_comes_back(client, monkeypatch, wrap, config):
    X, y = (np.repeat(array, 100, axis=0) for array in problem("gaussian"))
    sent, received, get = [], [], distributed.Client.get

    def watched(self, graph, keys, **options):
        sent.append(len(distributed.protocol.pickle.dumps(graph)))
        result = get(self, graph, keys, **options)
        received.append(len(pickle.dumps(result)))
        return result

    monkeypatch.setattr(distributed.Client, "get", watched)
    with dask.config.set(config):
        assert aamd.solve_glm(wrap(X), y, alpha=0.01).success
    assert X.nbytes < sum(sent) < 1.2 * (X.nbytes + y.nbytes)
    assert sent[-1] < y.nbytes / 10
    assert max(received) < 2000


def test_a_fit_inside_a_task(client):
    X, y = problem("logistic")

    def fit():
        return aamd.solve_glm(rows(X), y, **RIDGE)

    for result in client.gather([client.submit(fit, pure=False) for _ in range(2)]):
        assert_same_fit(result, aamd.solve_glm(X, y, **RIDGE))


def test_a_long_fit_does_not_look_idle():
    X, y = problem("logistic")
    options = {
        "n_workers": 1,
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(**options, scheduler_kwargs={"idle_timeout": "2s"}) as cluster,
        distributed.Client(cluster),
    ):
        path = aamd.glm_path(
            rows(X), y, "logistic", n_alphas=20, callback=lambda _: time.sleep(0.2)
        )
        assert path.success and path.nits.sum() * 0.2 > 3
        assert cluster.scheduler.status.name == "running"


def test_estimator_on_a_frame_with_text_labels(client):
    models = pytest.importorskip("aamd.linear_model")
    X, y = problem()
    labels = np.array(["no", "yes"])[y.astype(int)]
    table = frame(X)
    model = models.LogisticRegression(class_weight="balanced")
    predicted = model.fit(table, frame(labels, 2)["0"]).predict(table).compute()
    assert_array_equal(predicted, model.fit(X, labels).predict(X))


def test_nan_in_one_block(client):
    X, y = problem()
    X[130, 4] = np.nan
    with pytest.raises(ValueError, match=r"X must not contain NaN or infinity, but X\[130, 4\]"):
        aamd.solve_glm(rows(X), rows(y), **RIDGE)


def test_worker_killed_between_rounds(client):
    """It takes its share of the blocks with it."""
    X, y = problem()
    expected = aamd.solve_glm(rows(X), y, **RIDGE)
    killed = []

    def kill(iterate):
        if not killed:
            held = client.has_what()
            killed.append(client.run(os.getpid)[max(held, key=lambda worker: len(held[worker]))])
            os.kill(killed[0], 9)

    result = aamd.solve_glm(rows(X), y, **RIDGE, callback=kill)
    assert killed
    assert_array_equal(result.x, expected.x)


def test_worker_killed_within_a_round(client, tmp_path):
    X, y = problem()
    expected = aamd.solve_glm(rows(X), y, **RIDGE)
    order = tmp_path / "order"

    def read(block):
        with suppress(FileNotFoundError):
            order.rename(tmp_path / "done")
            os.kill(os.getpid(), 9)
        return block

    def give_order(iterate):
        if not (tmp_path / "done").exists():
            order.touch()

    with dask.config.set(STREAM):
        lazy = da.map_blocks(read, rows(X), meta=X[:0])
        result = aamd.solve_glm(lazy, y, **RIDGE, callback=give_order)
    assert (tmp_path / "done").exists()
    assert_array_equal(result.x, expected.x)
