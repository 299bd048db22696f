"""Batches of realizations. Only this package knows about threads, devices and tracing."""
