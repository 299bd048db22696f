"""The library's messages as the shell shows them, with flags in place of Python's names.

A message names an argument as Python does: ``max_steps``, ``off_tol=0``, ``scheme=Exact()``. Any
such name for which the command has a flag is rewritten, so a new flag needs no entry here.
"""

import re
from collections.abc import Collection, Iterable

from jaxflow import generators
from jaxflow.schemes import names as schemes

_RENAMED = {"n_sites": "sites"}
_NO_WORDS = ("rtol", "atol")
"""Like the names with an underscore, these are never plain English."""
_PHRASES = {
    " See result.converged and result.status.": "",
    ", and result.energy(spins)": "",
    ", or use energy(spins)": "",
    "an object such as jaxflow.Span(4), or ": "",
    "key (as a seed)": "--seed",
    "jacobi(A)": "--method jacobi",
    "Check the number that you need with estimate_error(result, observable).": (
        "Compare with exact results on a small system, by jaxflow run --check."
    ),
    "store=[...]": "jaxflow.open_sweep",
}
_KINDS = {kind.__name__: ("scheme", name) for name, kind in schemes.SCHEMES.items()}
_KINDS |= {kind.__name__: ("generator", name) for name, kind in generators.GENERATORS.items()}
_SCHEME = "|".join(kind.__name__ for kind in schemes.SCHEMES.values())

_START, _END = r"(?<![\w/.-])", r"(?![\w/-]|\.\w)"
_BRACKETS = r"\((?:[^()]|\([^()]*\))*\)"
_OBJECT = rf"(?P<kind>{'|'.join(_KINDS)})(?P<arguments>{_BRACKETS})"
_VALUE = r"""'[^']*'|"[^"]*"|\.\.\.|[-+]?\w+(?:\.\d+)?(?:e[-+]\d+)?"""
_PYTHON_ONLY = (
    r"(?:jaxflow\.)?(?:flow_band|flow_matrix|open_sweep)|jaxflow\.load" + f"(?:{_BRACKETS})?"
)
_PIECE = (
    r"(?P<both>--[\w-]+(?: [^\s(]+)?) \(\w+=[^()]*\)"
    r"|(?<!\w)'[^']*'(?!\w)"  # the user's own value
    rf"|{_START}(?:"
    rf"(?:(?:scheme|generator)=)?{_OBJECT}"
    rf"|(?P<python>{_PYTHON_ONLY})"
    rf"|(?P<keyword>[a-z_]+)(?:=(?P<value>{_VALUE}))"
    rf"|(?:the scheme )?(?P<scheme>{_SCHEME})(?= with|[,.;)]| or| use|$)"
    rf"|(?P<name>[a-z_]+){_END})"
)


def _spelling(kind: str, arguments: str | None) -> str:
    """A call as the shell spells it: ``span:4`` for Span and ``(k=4)``, or else ``span:K``."""
    name = _KINDS[kind][1]
    if arguments is None or "..." in arguments:
        usage = re.search(
            rf"{name}(?:\[?(:[A-Z,]*[A-Z]))?", f"{schemes.SPELLINGS} {generators.SPELLINGS}"
        )
        return name + (usage[1] or "" if usage else "")
    inner = re.sub(_OBJECT, lambda x: _spelling(x["kind"], x["arguments"]), arguments[1:-1])
    values = re.sub(r"\w+=| ", "", inner)
    values = re.sub(r"\(([\d,]+)\)", lambda sides: sides[1].replace(",", "x"), values)
    return f"{name}:{values}" if values else name


def _setting(flag: str, value: str, flags: Collection[str]) -> str:
    if value in ("True", "..."):
        return flag
    if value == "None" and flag == "--n-up":
        return "--n-up all"
    if value in ("False", "None"):
        return f"--no-{flag[2:]}" if f"--no-{flag[2:]}" in flags else f"no {flag}"
    return f"{flag} " + value.strip("'\"")


def in_shell(message: str, flags: Collection[str], paths: Iterable[str] = ()) -> str:
    """``message`` in terms of ``flags``. The user's ``paths`` and quoted values are kept."""

    def flag_of(name: str) -> str | None:
        flag = "--" + _RENAMED.get(name, name).replace("_", "-")
        return flag if flag in flags else None

    def rewrite(found: re.Match[str]) -> str:
        if found["both"]:
            return found["both"]
        if kind := found["kind"] or found["scheme"]:
            return f"--{_KINDS[kind][0]} {_spelling(kind, found['arguments'])}"
        if found["python"]:
            return f"jaxflow.{found['python'].removeprefix('jaxflow.')} in Python"
        if found["keyword"] and (flag := flag_of(found["keyword"])):
            return _setting(flag, found["value"], flags)
        if (name := found["name"]) and (flag := flag_of(name)):
            symbol = "_" in name or name in _NO_WORDS
            if found.start() == 0 and re.match(
                r" (?:must|is|has|holds|limits|'|=)", message[found.end() :]
            ):
                # The manual and the saved files know a refused setting by its Python name.
                return f"{flag} ({name})" if "_" in name else flag
            return flag if symbol else name
        return found[0]

    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    kept = "".join(rf"(?<!\S){re.escape(path)}(?![\w=(])|" for path in paths)
    return re.sub(kept + _PIECE, rewrite, message)
