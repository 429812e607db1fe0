"""Music for the demo and the tests, made on the spot."""
