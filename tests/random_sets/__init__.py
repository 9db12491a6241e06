"""Seeded random problems. The tests take a few of each, and `pytest -m long` takes hundreds."""
