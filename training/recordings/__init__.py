"""The real recordings, as the calibration is fitted and the benchmarks are scored on them."""
