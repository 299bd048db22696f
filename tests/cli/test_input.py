"""What the shell passes in, and the words in which it is answered."""

import io
import re

import pytest

from jaxflow.cli import main
from jaxflow.cli.remedies import in_shell
from jaxflow.solver.status import Status, warn_of_failures

pytestmark = pytest.mark.filterwarnings("default::jaxflow.ConvergenceWarning")


@pytest.fixture
def said(monkeypatch, capsys):
    """What the shell shows if a command does ``action``."""

    def say(action):
        monkeypatch.setattr("jaxflow.cli.run.execute", lambda options: action())
        main(["run"])
        return capsys.readouterr().err

    return say


@pytest.mark.parametrize(
    ("command", "name", "value"),
    [
        ("run --tilt -1e-3", "tilt", -1e-3),
        ("run --anis -.5E+1 --periodic", "anisotropy", -5),
        ("run --tilt -1.", "tilt", -1),
        ("run --l-max -inf", "l_max", float("-inf")),
        ("run --columns -,h", "columns", "-,h"),
        ("sweep --sites 4 --disorder -1e0,2 --realizations 1 --out a", "disorder", [-1, 2]),
    ],
)
def test_values_may_begin_with_a_dash(monkeypatch, command, name, value):
    monkeypatch.setattr(f"jaxflow.cli.{command.split()[0]}.execute", vars)
    assert main(command.split())[name] == value


@pytest.mark.parametrize(
    ("status", "remedy"),
    [
        (Status.L_MAX, "raise --l-max, or pass --off-tol 0 if"),
        (Status.MAX_STEPS, "raise --max-steps, or loosen --off-tol or --rtol"),
        (Status.STALLED, "--method jacobi, and for a model --generator toda with --scheme exact"),
        (Status.SINGULAR, "use --generator tangent or --generator white:0.1"),
    ],
)
def test_the_remedies_of_failed_flows_name_flags(said, status, remedy):
    message = said(lambda: warn_of_failures([status]))
    assert remedy in message and not re.search(r"=|result\.|[a-z]_[a-z]", message)


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        (
            "off_tol=0 never stops; pass l_max as well.",
            "--off-tol 0 never stops; pass --l-max as well.",
        ),
        ("flow with n_up=None, or use energy(spins).", "flow with --n-up all."),
        (
            "Take one sector (n_up), or Windows.",
            "Take one sector (--n-up), or --scheme windows:WIDTH.",
        ),
        ("periodic=True needs 3; use periodic=False.", "--periodic needs 3; use no --periodic."),
        ("pass scheme=Windows(width=4, inner=Span(k=3)).", "pass --scheme windows:4,span:3."),
        ("replace it with --overwrite (overwrite=True).", "replace it with --overwrite."),
        ('pass --columns -,h (columns="-,h") or', "pass --columns -,h or"),
        ("n_sites must be 2; take fewer sites.", "--sites (n_sites) must be 2; take fewer sites."),
        ("If it is banded, use flow_band.", "If it is banded, use jaxflow.flow_band in Python."),
    ],
)
def test_errors_name_flags(said, python, shell):
    def refuse():
        raise ValueError(python)

    assert said(refuse) == f"jaxflow: error: {shell}\n"


@pytest.mark.parametrize("path", ["l_max", "l_max.csv", "runs/n_up=3/h.txt", "n_up=3", "my l_max"])
def test_the_users_own_words_are_kept(path):
    message = f"{path}, line 2: 'n_up=3' is not a number."
    assert in_shell(message, {"--l-max", "--n-up"}, [path]) == message


def test_a_scheme_given_as_the_generator(capsys):
    assert main(["run", "--generator", "exact", "--sites", "6"]) == 2
    assert "pass --scheme exact." in capsys.readouterr().err


def test_a_stalled_matrix_names_a_method_that_works(monkeypatch, capsys):
    def run(*options):
        monkeypatch.setattr("sys.stdin", io.StringIO("0 1\n1 0\n"))
        return main(["matrix", "-", *options]), *capsys.readouterr()

    status, _, err = run()
    assert status == 1 and "--method jacobi" in err
    status, out, _ = run("--method", "jacobi")
    assert status == 0 and out.split()[-2:] == ["-1", "1"]
