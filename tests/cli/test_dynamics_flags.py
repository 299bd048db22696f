"""What ``run``, ``sweep`` and ``show`` take and print of the dynamics."""

import re

import numpy as np
import pytest
import scipy.linalg
from oracles import all_spins, close, kronecker, matrix_of_terms

import jaxflow as jf
from jaxflow.cli import main
from jaxflow.cli.sweep_means import open_to_show

FOUR = "--sites 4 --disorder 4 --realizations 2 --quiet"
NEEL = 0b0101


def run(capsys, command):
    status = main(command.split())
    return status, *capsys.readouterr()


def rows_of(out):
    """The cells of the rows of means."""
    return [line.split() for line in out.splitlines() if line.endswith((" yes", " NO"))]


def evolved(disorder, time, start=NEEL):
    """The states of the two chains of four sites, from explicit matrices."""
    chains = jf.random_chain(0, 4, disorder, 2)
    return np.array(
        [scipy.linalg.expm(-1j * time * kronecker(chains[k]))[:, start] for k in (0, 1)]
    )


def imbalance(disorder, time, start=NEEL):
    return np.mean(abs(evolved(disorder, time, start)) ** 2 @ all_spins(4) * all_spins(4)[start])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path, store = tmp_path_factory.mktemp("sweep"), ["imbalance", "magnetization"]
    jf.sweep(path, 4, [2, 4], 2, scheme="exact", store=store, times=[1, 3])
    return path


def test_sweep_and_show_print_the_means(capsys, folder):
    flags = "--disorder 2,4 --scheme exact --store imbalance,magnetization --times 1,3"
    status, out, _ = run(capsys, f"sweep {FOUR} {flags} --out {folder}")
    assert status == 0 and run(capsys, f"show {folder}")[1] == out
    magnetizations, imbalances = map(rows_of, out.split("mean imbalance"))
    points = [(W, t) for W in (2, 4) for t in (1, 3)]
    assert [row[:3] for row in imbalances] == [["4", str(W), str(t)] for W, t in points]
    close([float(row[3]) for row in imbalances], [imbalance(*x) for x in points], 1e-5)
    first_site = [np.mean(abs(evolved(*x)) ** 2 @ all_spins(4)[:, 0]) for x in points]
    close([float(row[3]) for row in magnetizations], first_site, 1e-5)


def test_the_means_are_plotted_against_time_and_disorder(folder):
    of_sweep = pytest.importorskip("jaxflow.cli.sweep_figure").of_sweep
    dataset = open_to_show(folder)
    panels = {ax.get_ylabel(): ax for ax in of_sweep(dataset).axes}
    assert len(panels) == 4 and "share converged" not in panels
    close(panels["imbalance"].lines[1].get_xydata(), [[t, imbalance(4, t)] for t in (1, 3)], 1e-10)
    latest = panels["imbalance\nat t = 3"].lines[0]
    close(latest.get_xydata(), [[W, imbalance(W, 3)] for W in (2, 4)], 1e-10)

    dataset.status[0, 0, 0], dataset.converged[0, 0, 0] = jf.Status.STALLED, False
    last = of_sweep(dataset).axes[-1]
    assert last.get_ylabel() == "share converged" and last.lines[0].get_ydata().tolist() == [0.5, 1]


def test_a_state_of_bits_starts_with_site_0_and_0_is_up(capsys):
    command = f"run {FOUR} --scheme exact --times 1 --observable magnetization --state 0011"
    expected = np.mean(abs(evolved(4, 1, 0b0011)) ** 2 @ all_spins(4), 0)
    close([float(row[2]) for row in rows_of(run(capsys, command)[1])], expected, 1e-5)
    assert expected[0] > 0.9


@pytest.mark.parametrize("letters", ["-+", "--", "-z", "-", "+-"])
@pytest.mark.parametrize("spelling", ["--operator {}", "--operator={}", "--op {}"])
def test_an_operator_may_begin_with_a_dash(monkeypatch, spelling, letters):
    monkeypatch.setattr("jaxflow.cli.run.execute", vars)
    options = main(f"run {spelling.format(letters)} --sites 4".split())
    assert (options["operator"], options["sites"]) == (letters, 4)


def test_an_operator_with_a_dash_is_measured(capsys):
    first = rows_of(run(capsys, f"run {FOUR} --scheme exact --times 1 --operator -+")[1])[0]
    matrix = matrix_of_terms(4, [("-+", [[0, 1]], [1.0])])
    close(complex(first[2]), np.mean([x.conj() @ matrix @ x for x in evolved(4, 1)]), 1e-5)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run --operator x --observable imbalance", "leave out --operator or --observable"),
        ("run --state x", "no imbalance"),
        ("sweep --state x --store imbalance --out s", "no imbalance"),
        ("run --state 01ud", "or of 0 (up) and 1"),
        ("run --model kicked-ising --times 1.5", "whole periods"),
    ],
)
def test_what_has_no_meaning_is_refused(capsys, tmp_path, monkeypatch, command, message):
    monkeypatch.chdir(tmp_path)
    name, flags = command.split(" ", 1)
    status, out, err = run(capsys, f"{name} {FOUR} --scheme exact --times 1 {flags}")
    assert status == 2 and not out and message in err and not list(tmp_path.iterdir())


@pytest.mark.slow
def test_tolerance_needs_no_scheme(capsys, tmp_path):
    flags = "--sites 40 --disorder 10 --realizations 1 --times 1 --tolerance 0.01 --quiet"
    expected = jf.imbalance(jf.random_chain(0, 40, 10.0, 1), [1.0], tolerance=0.01)
    for command in "run", f"sweep --store imbalance --out {tmp_path}":
        status, out, _ = run(capsys, f"{command} {flags}")
        assert status == 0 and re.search(r"windows\W6", out, re.I)
        close(float(rows_of(out)[0][-4]), expected.item(), 1e-5)


def test_a_drive_needs_no_scheme_and_its_range_is_whole_periods(capsys, tmp_path):
    periods = [1, 7, 46, 316, 2154, 14678, 100000]
    U = np.asarray(jf.random_kicked_ising(0, 4, 4.0, 2).to_matrix())
    states = np.array([np.linalg.matrix_power(U, n)[..., NEEL] for n in periods])
    expected = np.mean(abs(states) ** 2 @ all_spins(4) * all_spins(4)[NEEL], (1, 2))
    for command in "run", f"sweep --store imbalance --out {tmp_path}":
        status, out, _ = run(capsys, f"{command} {FOUR} --model kicked-ising --times 1:1e5:7")
        assert status == 0 and [row[-5] for row in rows_of(out)] == list(map(str, periods))
        close([float(row[-4]) for row in rows_of(out)], expected, 1e-5)


@pytest.mark.slow
def test_a_drive_flows_without_a_scheme(capsys):
    status, out, _ = run(capsys, "run --model kicked-ising --kick 0.05 --sites 4 --realizations 2")
    assert status == 0 and "Exact()" in out and "2 converged of 2" in out
