"""Resampling gives the same results wherever it runs."""

import joblib
import numpy as np
import pytest

import mne_beamspace as mb
from tests.helpers import WINDOW


@pytest.fixture(scope="module")
def run(info, forward, label, source):
    epochs = mb.datasets.simulate_epochs(info, forward, source, noise=3, rng=0)

    def run(n_jobs=None, rng=0):
        options = {"rng": rng, "n_jobs": n_jobs, "beamspace": 20, **WINDOW}
        boot = mb.bootstrap(epochs, forward, label, n_resamples=40, **options)
        _, p = mb.permutation_test(epochs, forward, label, n_permutations=40, **options)
        return np.hstack([boot.dipoles.pos.ravel(), boot.dipoles.gof, p.data[:, 0]])

    return run


@pytest.mark.parametrize("backend", ["threading", "loky", "multiprocessing"])
def test_local_workers(run, backend):
    with joblib.parallel_config(backend=backend):
        parallel = run(n_jobs=2)
    np.testing.assert_array_equal(parallel, run())


def test_seed_matters(run):
    assert not np.array_equal(run(rng=0), run(rng=1))


def test_dask_cluster(run):
    distributed = pytest.importorskip("distributed")
    addresses = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    # Even without a dashboard, a scheduler opens an HTTP port. Let it take a free one.
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=2, scheduler_kwargs=http, **addresses
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        with joblib.parallel_config(backend="dask"):
            remote = run()
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(done.values()) >= 2
    np.testing.assert_array_equal(remote, run())


def test_absurd_numbers_of_draws(epochs, forward, label):
    with pytest.raises(ValueError, match="n_resamples must be at most 1,000,000"):
        mb.bootstrap(epochs, forward, label, n_resamples=10**10)
    many = epochs[np.arange(40) % 20]
    with pytest.raises(ValueError, match="n_permutations must be at most 1,000,000"):
        mb.permutation_test(many, forward, label, n_permutations=10**30)
    _, p = mb.permutation_test(
        epochs[:6], forward, label, n_permutations=10**30, beamspace=8, **WINDOW
    )
    assert p.data.min() == 1 / 32  # six epochs have no more patterns
