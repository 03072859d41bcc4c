"""Everything that touches MPI or FFTW: no other package imports mpi4py or mpi4py-fft."""
