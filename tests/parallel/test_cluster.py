"""A real Dask scheduler with two worker processes, on loopback."""

import os
import platform
import signal
import socket
import threading
import warnings
from unittest.mock import patch

import numpy as np
import pytest
from distributed import Client, LocalCluster

import regionrisk as rr
from tests.hazard.test_hazard import make_hazard
from tests.support import FRAGILITY, RATIOS, cli, edit, make_buildings, make_shaking, make_stations, refuses

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")  # Dask's sockets to a killed worker

LOOPBACK = {
    "host": "127.0.0.1",
    "protocol": "tcp",
    "dashboard_address": "127.0.0.1:0",  # any free port: with None, Dask still takes 8787, and two clusters clash
    "scheduler_kwargs": {"dashboard": False},
    "silence_logs": 50,
}


@pytest.fixture(scope="module")
def client():
    with (
        patch.dict(os.environ),  # where Dask leaves its workers' settings
        LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        Client(cluster) as client,
    ):
        yield client


def blocks_run(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


def test_threads_and_a_cluster_give_the_same_losses(study, client):
    edit(study, "realizations = 100", "realizations = 2000")
    before, losses = blocks_run(client), []
    for at, how in enumerate([("--workers", 1), ("--workers", 2), ("--scheduler", client.scheduler.address)]):
        assert cli("scenario", study, "--out", study.parent / str(at), *how).exit_code == 0
        losses.append((study.parent / str(at) / "losses.csv").read_bytes())
    assert losses[0] == losses[1] == losses[2]
    assert all(count > before[worker] for worker, count in blocks_run(client).items())
    assert not any(
        "regionrisk" in str(names) for names in client.run(lambda dask_worker: [*dask_worker.plugins]).values()
    )


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
def test_a_worker_reuses_the_arrays_that_it_has_freed(study, client):
    def page_faults_of_a_hundred_arrays():
        import resource

        before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        for _ in range(100):
            np.ones(2**21, np.int8)
        return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before

    edit(study, "realizations = 100", "realizations = 2000")
    assert cli("scenario", study, "--out", study.parent / "out", "--scheduler", client.scheduler.address).exit_code == 0
    pages_of_one = 2**21 / 4096
    assert max(client.run(page_faults_of_a_hundred_arrays).values()) < 5 * pages_of_one


def test_fields_of_a_sequence_under_several_models_are_the_same_on_a_cluster(client):
    models = {"BindiEtAl2011": 0.5, "BooreEtAl2014": 0.5}
    shaking = rr.envelope([make_shaking(make_stations(), models), make_shaking()])
    arguments = (make_buildings(400), ["PGA", "Sa_avg(0.5)"], 70)
    with rr.execution(scheduler=client):
        found = shaking.sample(*arguments)
    assert found.equals(shaking.sample(*arguments))


@pytest.mark.filterwarnings("ignore::regionrisk.RegionriskWarning")
def test_events_are_the_same_on_a_cluster(client):
    def losses():
        return rr.annual_loss(make_buildings(), make_hazard(), FRAGILITY, ratios=RATIOS, realizations=200).event_losses

    with rr.execution(scheduler=client):
        found = losses()
    assert found.equals(losses())


def test_a_worker_with_another_version_is_refused(client, monkeypatch):
    monkeypatch.setattr(rr, "__version__", "0.0.0")
    with refuses("Install regionrisk 0.0.0"), rr.execution(scheduler=client):
        make_shaking().sample(make_buildings(), "PGA", 10)


@pytest.mark.filterwarnings("ignore:the Dask scheduler has no workers")  # if both are slow to restart
def test_killing_workers_mid_run_changes_nothing(client):
    def losses():
        return rr.scenario_loss(make_buildings(400), make_shaking(), FRAGILITY, ratios=RATIOS, realizations=3200).totals

    pids, killed = list(client.run(os.getpid).values()), []

    def kill(task, done, total):
        if task == "Sampling damage" and done in (10, 20):  # both, so that a restarted worker must finish the run
            os.kill(pids[len(killed)], signal.SIGKILL)
            killed.append(done)

    with rr.execution(scheduler=client, progress=kill):
        found = losses()
    assert len(killed) == 2
    np.testing.assert_array_equal(found, losses())


def test_when_the_last_worker_goes_the_run_says_how_to_start_one_and_then_ends(monkeypatch):
    monkeypatch.setattr("regionrisk.parallel.cluster.PATIENCE_SECONDS", 0.1, raising=False)
    arguments = (make_buildings(400), "PGA", 640)
    said = []

    def remove_worker(task, done, total):
        if task == "Drawing fields" and done == 1:
            cluster.scale(0)
            cluster.sync(cluster._correct_state)

    def follow_remedy(message, category, *_):
        if category is rr.RegionriskWarning:
            said.append(str(message))
            cluster.scale(1)

    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **LOOPBACK) as cluster:
        cluster.wait_for_workers(1)
        rescue = threading.Timer(60, cluster.scale, [1])  # so that a silent run fails, and does not hang
        rescue.start()
        address = cluster.scheduler_address
        try:
            with warnings.catch_warnings(action="always"), rr.execution(scheduler=address, progress=remove_worker):
                warnings.showwarning = follow_remedy
                found = make_shaking(make_stations()).sample(*arguments)
        finally:
            rescue.cancel()
    assert f"`dask worker {address}`" in " ".join(said)
    assert found.equals(make_shaking(make_stations()).sample(*arguments))


def test_an_unreachable_scheduler_is_a_clear_error(study, monkeypatch):
    monkeypatch.setattr("regionrisk.parallel.cluster.CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and not listening
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        result = cli("scenario", study, "--out", study.parent / "out", "--scheduler", address)
    assert result.exit_code == 2
    assert f"no Dask scheduler answers at '{address}'" in result.stderr
    assert not (study.parent / "out").exists()
