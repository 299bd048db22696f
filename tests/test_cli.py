import re

import pytest

from jaxflow.cli import main

pytestmark = pytest.mark.filterwarnings("default::jaxflow.ConvergenceWarning")


def run(capsys, command):
    status = main(command.split())
    return status, *capsys.readouterr()


def test_run_summarizes_and_checks(capsys):
    status, out, _ = run(capsys, "run --sites 6 --disorder 12 --realizations 5 --check")
    assert status == 0 and "5 converged of 5" in out
    assert 0.1 < float(re.search(r"\n +1 +(\S+)", out)[1]) < 0.3
    assert 0 < float(re.search(r"5 realizations\): median (\S+),", out)[1]) < 0.02


def test_failure_shows_in_the_exit_status(capsys):
    status, out, err = run(capsys, "run --sites 6 --disorder 0 --check")
    assert status == 1 and "1 stalled" in out and "jaxflow: warning:" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [("--sites 1", "n_sites"), ("--n-up 20", "n_up"), ("--sites 44", "GB"), ("--tilt nan", "tilt")],
)
def test_bad_input_is_one_line(capsys, options, message):
    status, out, err = run(capsys, f"run {options}")
    assert status == 2 and not out and message in err and err.count("\n") == 1
