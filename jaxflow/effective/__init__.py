"""Effective models and l-bits: operators of clusters, added up to a list of terms with errors."""
