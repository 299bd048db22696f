"""What the command says: progress in a log, remedies to paste, and short summaries."""

import re

import pytest

from jaxflow.cli import main
from jaxflow.cli.remedies import in_shell
from jaxflow.geometry.boxes import Boxes
from jaxflow.geometry.lattice import Lattice
from jaxflow.schemes.advice import wider
from jaxflow.schemes.names import as_scheme
from jaxflow.support import progress

slow = pytest.mark.slow


def run(capsys, command):
    status = main(command.split())
    return status, *capsys.readouterr()


@pytest.mark.parametrize(("seconds", "lines"), [(60, range(1, 4)), (0, range(50, 103))])
def test_a_log_file_gets_a_plain_line_now_and_then(capsys, monkeypatch, seconds, lines):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", seconds)
    with progress.progress_bar(100, shown=True, lasting=True) as bar:
        for _ in range(100):
            bar.update()
    said = capsys.readouterr().err
    assert "\r" not in said and said.count("\n") in lines
    assert re.fullmatch(r"100% done in \S+, \S+ left", said.splitlines()[-1])


@pytest.mark.parametrize(
    ("shape", "periodic", "sides", "holding", "advice"),
    [
        (20, False, (8,), (), "windows:10"),
        (9, False, (8,), (), "exact"),
        ((6, 6), False, (2, 2), (), "windows:3x2"),
        ((9, 2), False, (3, 2), (), "windows:4x2"),
        (20, True, (2,), (18, 1), "windows:4"),
        ((6, 6), False, (2, 1), (0, 8), "windows:2x3"),
    ],
)
def test_wider_windows_are_named_as_the_shell_takes_them(shape, periodic, sides, holding, advice):
    boxes = Boxes(Lattice.of(shape, periodic), sides)
    assert in_shell(f"Use {wider(boxes, holding)}.", ()) == f"Use --scheme {advice}."


@pytest.mark.parametrize(
    ("options", "flag"),
    [
        ("--scheme span:1", "--scheme"),
        ("--scheme windows:1", "--scheme"),
        ("--scheme windows:2x2", "--scheme windows:2x2"),
        ("--sites 4 --periodic --scheme windows:4", "--scheme exact"),
        ("--sites 4x4 --scheme windows:2x1 --times 1 --observable correlation", "windows:2x2"),
        ("--times inf --observable entanglement", "--times"),
        ("--model kicked-ising --scheme exact --sites 4 --times 1.5", "--times"),
        ("--scheme windows:4 --times 1 --widest 8", "--tolerance 1e-3"),
    ],
)
def test_refusals_name_their_flag(capsys, options, flag):
    status, _, said = run(capsys, f"run {options}")
    assert status == 2 and flag in said.splitlines()[-1]


@slow
@pytest.mark.parametrize(
    "options",
    [
        "--sites 4x4 --scheme windows:2x1",
        "--sites 3x3 --scheme windows:2x2 --disorder 1 --times 50",
        "--sites 8 --model power-law --scheme windows:3 --times 50",
    ],
)
def test_warnings_come_once_in_two_sentences_with_a_scheme_to_paste(capsys, options):
    _, shown, said = run(capsys, f"run {options} --realizations 2")
    schemes = re.findall(r"--scheme (\S+?)[.,;]?(?=\s)", shown + said)
    assert schemes and all(map(as_scheme, schemes))
    warnings = said.splitlines()
    assert len(set(warnings)) == len(warnings)
    assert all(len(re.findall(r"\. [A-Z]", warning)) < 2 for warning in warnings)


@slow
def test_a_summary_leaves_out_round_off_and_the_last_l(capsys):
    _, shown, _ = run(capsys, "run --sites 4 --scheme exact --anisotropy 0")
    assert "3 other distances are at the level of round-off" in shown
    assert not re.search(r"\bl = |\bNO\b", shown)
