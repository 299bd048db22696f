"""From a Qiskit circuit to a drive: its gates, their routing, blocks, frames and steps."""
