"""The encoding A: coil maps, and the Fourier transform at the measured samples."""
