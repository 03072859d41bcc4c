"""The engine for every size: FFTW transforms one line at a time."""
