"""Generators as text and arrays, and the check that a user's generator is that of a file."""

import re
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxflow.generators import GENERATORS, Generator, as_generator, evaluate, is_built_in, name_of
from jaxflow.storage.files import Arrays, Variables
from jaxflow.storage.layout import on_device
from jaxflow.support.arguments import is_traced
from jaxflow.support.errors import warn

CUSTOM = "custom: "
"""The word that stands before the description of anything whose code is the user's."""
_BATCH = ":batch"
"""The word that follows the name of a generator whose parameters are arrays."""
_NUMBER_IN_FIELD = re.compile(r"(\w+)=(-?[\d.]+(?:e[-+]?\d+)?)\b")


class SavedGenerator(Generator):
    """What a file keeps of the user's own generator: its description and its arrays, no code."""

    description: str = eqx.field(static=True)
    parameters: list[Any]
    samples: tuple[float, ...] | None = eqx.field(static=True, default=None)
    """What ``samples_of`` gave for it. Files before format 5 lack that."""

    def __call__(self, d: Array, weight: Array) -> Array:
        raise ValueError(
            "This result was flowed with a generator of your own, whose code is not in the file; "
            "pass it again, as jaxflow.load(path, generator=...)."
        )


def arrays_of(generator: Generator) -> list[Array]:
    return jax.tree.leaves(eqx.filter(generator, eqx.is_array))


def samples_of(generator: Generator) -> Float[np.ndarray, " sample"]:
    """g at fixed differences and weights. Of a batch of generators it is that of the first."""
    first = (0,) * len(generator.batch_shape)
    sizes = np.geomspace(1e-3, 1e3, 13)
    d, weight = np.meshgrid(np.append(sizes, -sizes), [1e-4, 0.2])
    with jax.ensure_compile_time_eval():
        one = jax.tree.map(lambda x: x[first], generator) if first else generator
        return np.ravel(evaluate(one, jnp.asarray(d), jnp.asarray(weight)))


def generator_record(generator: Generator, batch: tuple[str, ...] = ()) -> tuple[str, Variables]:
    """The text and the arrays of ``generator``. ``batch`` names the axes of the realizations."""
    if (name := name_of(generator)) is not None:
        return name, {}
    if is_built_in(generator):
        dims = batch[: len(generator.batch_shape)]
        each = {f"generator_{k}": (dims, x) for k, x in enumerate(jax.tree.leaves(generator))}
        return type(generator).__name__.lower() + _BATCH, each
    saved = _as_saved(generator)
    variables: Variables = {
        f"generator_{k}": (tuple(f"generator_{k}_axis_{a}" for a in range(array.ndim)), array)
        for k, array in enumerate(saved.parameters)
    }
    if saved.samples is not None:
        variables["g_samples"] = ("g_sample",), np.array(saved.samples)
    return CUSTOM + saved.description, variables


def _as_saved(generator: Generator) -> SavedGenerator:
    if isinstance(generator, SavedGenerator):
        return generator
    samples = tuple(samples_of(generator).tolist())
    return SavedGenerator(eqx.tree_pformat(generator), arrays_of(generator), samples)


def generator_from(text: str, arrays: Arrays) -> Generator:
    count = sum(name.startswith("generator_") for name in arrays)
    parameters = [on_device(arrays[f"generator_{k}"]) for k in range(count)]
    if text.startswith(CUSTOM):
        samples = tuple(arrays["g_samples"].tolist()) if "g_samples" in arrays else None
        return SavedGenerator(text.removeprefix(CUSTOM), parameters, samples)
    if text.endswith(_BATCH):
        return GENERATORS[text.removesuffix(_BATCH)](*parameters)
    return as_generator(text)


def _are_close(first: Any, second: Any) -> bool:
    """Whether two arrays agree as far as single precision tells, in which either may be held."""
    try:
        return bool(np.allclose(first, second, rtol=1e-5, atol=1e-30, equal_nan=True))
    except ValueError:  # their shapes differ
        return False


def _difference(saved: SavedGenerator, given: SavedGenerator) -> str | None:
    """How ``given`` differs from the generator of a file, if that shows."""
    pairs = list(zip(saved.parameters, given.parameters, strict=False))
    same_count = len(saved.parameters) == len(given.parameters)
    for k, (ours, theirs) in enumerate(pairs if same_count else ()):
        if not _are_close(ours, theirs):
            return f"its array {k} is {np.asarray(theirs)!s:.60}, not {np.asarray(ours)!s:.60}"
    if saved.samples is not None:
        return None if _are_close(saved.samples, given.samples) else "it gives other values of g"
    ours, theirs = (dict(_NUMBER_IN_FIELD.findall(x.description)) for x in (saved, given))
    for name in ours.keys() & theirs.keys():
        if ours[name] != theirs[name]:
            return f"its {name} is {theirs[name]}, not {ours[name]}"
    return None if same_count else "it has another number of arrays"


def same_generator(of_file: Generator, given: Generator, path: object) -> Generator:
    """The generator with which to replay a file, if ``given`` is that of its flow."""
    if is_traced(given):
        warn(f"generator is traced, so load cannot check that it is that of {path}.", UserWarning)
        return given
    saved, offered = _as_saved(of_file), _as_saved(given)
    if (difference := _difference(saved, offered)) is not None:
        is_own = isinstance(of_file, SavedGenerator)
        remedy = "Its arrays are in load(path).generator.parameters." if is_own else "Leave it out."
        raise ValueError(
            f"generator is not the one that {path} was flowed with, since {difference}. The file "
            f"has {' '.join(saved.description.split()):.200}. {remedy}"
        )
    if saved.samples is None and saved.description != offered.description:
        warn(
            f"{path} is too old to tell whether generator is the one that it was flowed with, "
            f"which it describes as {' '.join(saved.description.split()):.200}. With another, its "
            "eigenstates are wrong.",
            UserWarning,
        )
    return given if isinstance(of_file, SavedGenerator) else of_file
