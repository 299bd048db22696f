"""The forms in which the schemes hold H(l)."""
