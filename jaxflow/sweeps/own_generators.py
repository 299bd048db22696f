"""The name under which a sweep records a generator of the user's, whose code it never stores."""

import hashlib

import numpy as np

from jaxflow.generators import Generator, Toda, Wegner, as_generator, name_of
from jaxflow.storage.generator_records import arrays_of, samples_of

_OWN = "own"
_SORTING = "own, sorting"


def recorded_name(generator: Generator) -> str:
    """The name of a built-in generator, or a digest of the values and parameters of any other.

    So a sweep goes on only with the generator that it began with.
    """
    if (name := name_of(generator)) is not None:
        return name
    numbers = np.concatenate([samples_of(generator), *map(np.ravel, arrays_of(generator))])
    # The last digits may differ between the machines that share a sweep.
    text = ",".join(f"{x:.5g}" for x in numbers.tolist())
    kind = _OWN if generator.local else _SORTING
    return f"{kind}: {hashlib.sha256(text.encode()).hexdigest()[:12]}"


def of_same_kind(name: str) -> Generator:
    """The generator of that name. For the user's own it is one with the same limits of trust."""
    stand_ins = {_OWN: Wegner(), _SORTING: Toda()}
    return stand_ins.get(name.partition(":")[0]) or as_generator(name)
