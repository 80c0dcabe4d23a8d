"""Speed measurements: ``make bench``, or ``python -m benchmarks NAME`` for one part."""
