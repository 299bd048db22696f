"""From a Qiskit circuit to a drive: its gates, their blocks, the frames, and the steps."""
