"""What happens after a quench, or at infinite temperature.

Importing this package enters its observables in ``OBSERVABLES``.
"""

from jaxflow.observables.dynamics import entanglement, kinds, operators  # noqa: F401
