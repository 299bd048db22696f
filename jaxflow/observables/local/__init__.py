"""Observables that each cluster can measure on its own, in time or in eigenstates.

Importing this package enters them in ``OBSERVABLES``.
"""

from jaxflow.observables.local import entanglement, expectations, magnetizations, otoc  # noqa: F401
