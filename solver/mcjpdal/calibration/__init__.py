"""From a scan to a Problem: whitening, coil compression, coil maps and scaling."""
