"""From an equation as it is written to F and the terms. read.py calls the steps in a row."""
