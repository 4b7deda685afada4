"""A real scheduler and two worker processes, all on the loopback interface."""

import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import trafficengine as te
from networks import network

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")  # it comes with distributed

LOOPBACK = "127.0.0.1"


def wait_until(condition):
    deadline = time.monotonic() + 180  # the first case may have to compile
    while not (answer := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return answer


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder, workers = tmp_path_factory.mktemp("cluster"), []
    options = {"host": LOOPBACK, "scheduler_port": 0, "dashboard_address": f"{LOOPBACK}:0"}
    with (
        distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **options) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield SimpleNamespace(address=local.scheduler_address, client=client, workers=workers, folder=folder)
        for worker in workers:
            worker.kill()
            worker.wait()


@pytest.fixture
def cluster(running):
    """With two live workers, which start in a folder of their own."""
    command = [sys.executable, "-m", "distributed.cli.dask_worker", running.address, "--host", LOOPBACK]
    command += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    command += ["--local-directory", str(running.folder)]
    for _ in range(2 - sum(worker.poll() is None for worker in running.workers)):
        running.workers.append(subprocess.Popen(command, cwd=running.folder))
    running.client.wait_for_workers(2, timeout=120)
    return running


def test_starts_and_pareto_points_equal_the_local_ones(cluster, cases):
    model = te.Model(te.load(cases / "seven_roads.graphml"))

    def starts(**where):
        return model.optimize("total_travel_time", "turns", starts=3, evaluations=6, **where)

    def front(**where):
        return model.pareto(["total_travel_time", "total_travel_distance"], "turns", points=3, evaluations=3, **where)

    for study in (starts, front):
        xr.testing.assert_identical(study(scheduler=cluster.address), study())


@pytest.mark.judge
def test_days_equal_the_local_ones(cluster, cases):
    variation = {"days": 4, "demand": 0.1, "capacity": 0.05, "arrivals": "poisson"}
    model = te.Model(te.load(cases / "seven_roads.graphml", {"variation": variation}))
    xr.testing.assert_equal(model.run(scheduler=cluster.address), model.run())
    search = {"risk": 0.5, "starts": 2, "evaluations": 3}
    there, here = (model.optimize("delay", "turns", **search, scheduler=each) for each in (cluster.address, None))
    xr.testing.assert_equal(there, here)


def test_an_interrupted_search_gives_its_best_so_far(cluster, cases):
    heard = []

    def interrupt_once(done, total, words):
        heard.append(done)
        if len(heard) == 1:
            raise KeyboardInterrupt

    model = te.Model(te.load(cases / "seven_roads.graphml"))
    options = {"starts": 200, "evaluations": 5, "scheduler": cluster.address, "progress": interrupt_once}
    result = model.optimize("total_travel_time", "turns", **options)
    assert "Interrupted" in result.attrs["warnings"]
    assert result.objective.item() == pytest.approx(result.objective_history.min().item())  # of whichever starts ended
    assert len(heard) < 500


@pytest.mark.judge
def test_files_that_a_scenario_names_travel_with_it(cluster, cases, tmp_path):
    """They are gone before any case starts, as on a machine that never had them."""
    grid = {"y": [-1000.0, 4000.0], "x": [-1000.0, 4000.0]}
    for name, speed in (("calm.nc", 0.25), ("breeze.nc", 0.5)):
        field = (("y", "x"), np.full((2, 2), speed), {"units": "m s-1"})
        xr.Dataset({"u": field, "v": field}, grid).to_netcdf(tmp_path / name)

    def study(wind):
        air = {"cell_size": 300, "wind": wind}
        return te.load(cases / "six_roads.graphml", [cases / "six_roads_air.toml", {"air": air}])

    def remove_files(*_):
        for path in tmp_path.glob("*.nc"):
            path.unlink()

    winds = [str(tmp_path / name) for name in ("calm.nc", "breeze.nc")]
    expected = [te.Model(study(wind)).run().air_pollution for wind in winds]
    result = te.sweep(study(winds[0]), {"air.wind": winds}, scheduler=cluster.address, progress=remove_files)
    assert expected[0] != expected[1]
    np.testing.assert_array_equal(result.air_pollution, expected)


@pytest.mark.judge
def test_a_sweep_equals_the_local_one_though_a_worker_is_killed_midway(cluster, probe):
    def run(**where):
        graph = network({"ab": {"length": 100}, "bc": {"capacity": 500}}, {"a": {"inflow": 900}}, dt=1)
        return te.sweep(graph, {"duration": [100, 200, 300, 400], "demand_scale": [1, 2]}, **probe.options, **where)

    local = run(workers=2)
    (probe.folder / "log").unlink()
    (probe.folder / "hold-200").touch()
    with ThreadPoolExecutor(1) as thread:
        remote = thread.submit(run, scheduler=cluster.address)
        try:
            held = wait_until(lambda: [entry for entry in probe.log() if entry.steps == 200])[0]
            victim = next(worker for worker in cluster.workers if worker.pid == held.parent)
            victim.kill()
            victim.wait()
            wait_until(lambda: has_ended(held.process))  # the case's own process does not outlive its worker
        finally:
            (probe.folder / "hold-200").unlink()
        xr.testing.assert_identical(remote.result(), local)
    assert [entry.steps for entry in probe.log()].count(200) == 3  # the held one ran again


def test_a_scheduler_that_does_not_answer_is_bad_input(cases):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2 s"}):
        deaf.bind((LOOPBACK, 0))
        address = f"tcp://{LOOPBACK}:{deaf.getsockname()[1]}"
        with pytest.raises(te.InputError, match=f"no Dask scheduler answers at {address}"):
            te.sweep(cases / "six_roads.graphml", {"demand_scale": [1]}, scheduler=address)


def test_without_dask_the_error_names_the_extra(cases, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(te.InputError, match=r"trafficengine\[cluster\]"):
        te.sweep(cases / "six_roads.graphml", {"demand_scale": [1]}, scheduler=f"tcp://{LOOPBACK}:0")
