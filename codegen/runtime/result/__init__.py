"""What is said of an answer: its measures, cross-checks and warnings, its files and picture."""
