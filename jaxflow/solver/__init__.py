"""Integration of a system over a batch. The only package that talks to diffrax."""
