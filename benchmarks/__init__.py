"""Speed and validity, measured. Run from the project's root with ``python -m benchmarks.NAME``."""
