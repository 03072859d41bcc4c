/* The baseline in C: the paper's design of a PFC step, done straightforwardly with FFTW-MPI.
 * Real transforms, transposed layout, measured plans, and ψ̂ kept from step to step.
 *
 *     stepper NY NX DX DT R Q1 Q2 STEPS [IN OUT]
 *
 * Q2 = 0 gives one mode. IN and OUT are raw float64 fields. Prints the seconds of each step.
 */
#include <complex.h>
#include <fftw3-mpi.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

static void move_rows(const char *name, int writing, double *field, ptrdiff_t first, ptrdiff_t rows,
                      ptrdiff_t nx, ptrdiff_t stride)
{
    MPI_File file;
    int mode = writing ? MPI_MODE_WRONLY | MPI_MODE_CREATE : MPI_MODE_RDONLY;
    if (MPI_File_open(MPI_COMM_WORLD, name, mode, MPI_INFO_NULL, &file) != MPI_SUCCESS)
        MPI_Abort(MPI_COMM_WORLD, 2);
    for (ptrdiff_t y = 0; y < rows; y++) {
        MPI_Offset at = (first + y) * nx * sizeof(double);
        if (writing)
            MPI_File_write_at(file, at, field + y * stride, nx, MPI_DOUBLE, MPI_STATUS_IGNORE);
        else
            MPI_File_read_at(file, at, field + y * stride, nx, MPI_DOUBLE, MPI_STATUS_IGNORE);
    }
    MPI_File_close(&file);
}

int main(int argc, char **argv)
{
    MPI_Init(&argc, &argv);
    fftw_mpi_init();
    if (argc != 9 && argc != 11)
        MPI_Abort(MPI_COMM_WORLD, 2);
    ptrdiff_t ny = atol(argv[1]), nx = atol(argv[2]), half = nx / 2 + 1;
    double dx = atof(argv[3]), dt = atof(argv[4]), r = atof(argv[5]), q1 = atof(argv[6]), q2 = atof(argv[7]);
    int steps = atoi(argv[8]), rank;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);

    ptrdiff_t rows, first_row, columns, first_column;
    ptrdiff_t size = fftw_mpi_local_size_2d_transposed(ny, half, MPI_COMM_WORLD, &rows, &first_row, &columns,
                                                       &first_column);
    fftw_complex *work = fftw_alloc_complex(size), *state = fftw_alloc_complex(size);
    double *field = (double *)work, *a = fftw_alloc_real(size), *b = fftw_alloc_real(size);

    /* Measuring takes long at this size, so its outcome is kept for the next round. */
    const char *wisdom = getenv("STEPPER_WISDOM");
    if (wisdom && rank == 0)
        fftw_import_wisdom_from_filename(wisdom);
    fftw_mpi_broadcast_wisdom(MPI_COMM_WORLD);
    fftw_plan forward = fftw_mpi_plan_dft_r2c_2d(ny, nx, field, work, MPI_COMM_WORLD,
                                                 FFTW_MEASURE | FFTW_MPI_TRANSPOSED_OUT);
    fftw_plan backward = fftw_mpi_plan_dft_c2r_2d(ny, nx, work, field, MPI_COMM_WORLD,
                                                  FFTW_MEASURE | FFTW_MPI_TRANSPOSED_IN);
    fftw_mpi_gather_wisdom(MPI_COMM_WORLD);
    if (wisdom && rank == 0)
        fftw_export_wisdom_to_filename(wisdom);

    double scale = 1.0 / nx / ny;
    for (ptrdiff_t i = 0; i < columns; i++)
        for (ptrdiff_t j = 0; j < ny; j++) {
            double kx = 2 * M_PI * (first_column + i) / (nx * dx);
            double ky = 2 * M_PI * (j <= ny / 2 ? j : j - ny) / (ny * dx);
            double k2 = kx * kx + ky * ky;
            double linear = r + pow(q1 * q1 - k2, 2) * (q2 > 0 ? pow(q2 * q2 - k2, 2) : 1);
            a[i * ny + j] = exp(-k2 * linear * dt);
            b[i * ny + j] = scale * (linear != 0 ? expm1(-k2 * linear * dt) / linear : -k2 * dt);
        }

    for (ptrdiff_t i = 0; i < 2 * size; i++)
        field[i] = -0.25 + 0.4 * (drand48() - 0.5);
    if (argc == 11)
        move_rows(argv[9], 0, field, first_row, rows, nx, 2 * half);
    fftw_execute(forward);
    for (ptrdiff_t i = 0; i < columns * ny; i++)
        work[i] = state[i] = scale * work[i];
    fftw_execute(backward);

    for (int step = 0; step < steps; step++) {
        MPI_Barrier(MPI_COMM_WORLD);
        double start = MPI_Wtime();
        for (ptrdiff_t i = 0; i < rows * 2 * half; i++)
            field[i] *= field[i] * field[i];
        fftw_execute(forward);
        for (ptrdiff_t i = 0; i < columns * ny; i++)
            work[i] = state[i] = a[i] * state[i] + b[i] * work[i];
        fftw_execute(backward);
        MPI_Barrier(MPI_COMM_WORLD);
        if (rank == 0)
            printf("%.6f\n", MPI_Wtime() - start);
    }

    if (argc == 11)
        move_rows(argv[10], 1, field, first_row, rows, nx, 2 * half);
    MPI_Finalize();
    return 0;
}
