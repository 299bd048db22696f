"""The one way from a model to a number with its error: cover, cut, solve, measure, add."""
