/* The baseline in C: the paper's design of a PFC step, done straightforwardly with FFTW-MPI.
 * Real transforms, transposed layout, measured plans, and ψ̂ kept from step to step.
 *
 *     stepper NZ NY NX DX DT R Q1 Q2 STEPS [IN OUT]
 *
 * NZ = 1 gives two dimensions, and Q2 = 0 one mode.
 * IN and OUT are raw float64 fields. Prints the seconds of each step.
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

static double wave_number(ptrdiff_t i, ptrdiff_t n, double dx)
{
    return 2 * M_PI * (i <= n / 2 ? i : i - n) / (n * dx);
}

int main(int argc, char **argv)
{
    MPI_Init(&argc, &argv);
    fftw_mpi_init();
    if (argc != 10 && argc != 12)
        MPI_Abort(MPI_COMM_WORLD, 2);
    ptrdiff_t nz = atol(argv[1]), ny = atol(argv[2]), nx = atol(argv[3]), half = nx / 2 + 1;
    double dx = atof(argv[4]), dt = atof(argv[5]), r = atof(argv[6]), q1 = atof(argv[7]), q2 = atof(argv[8]);
    int steps = atoi(argv[9]), axes = nz > 1 ? 3 : 2, rank;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);

    /* The first axis is split. In the spectrum, the first two have changed places. */
    ptrdiff_t points[] = {nz, ny, nx}, modes[] = {nz, ny, half}, *n = points + 3 - axes, *m = modes + 3 - axes;
    ptrdiff_t rows, first_row, columns, first_column, inner = axes == 3 ? half : 1;
    ptrdiff_t size = fftw_mpi_local_size_transposed(axes, m, MPI_COMM_WORLD, &rows, &first_row, &columns,
                                                    &first_column);
    if (axes == 3)
        rows *= ny, first_row *= ny;
    fftw_complex *work = fftw_alloc_complex(size), *state = fftw_alloc_complex(size);
    double *field = (double *)work, *a = fftw_alloc_real(size), *b = fftw_alloc_real(size);

    /* Measuring takes long at this size, so its outcome is kept for the next round. */
    const char *wisdom = getenv("STEPPER_WISDOM");
    if (wisdom && rank == 0)
        fftw_import_wisdom_from_filename(wisdom);
    fftw_mpi_broadcast_wisdom(MPI_COMM_WORLD);
    fftw_plan forward = fftw_mpi_plan_dft_r2c(axes, n, field, work, MPI_COMM_WORLD,
                                              FFTW_MEASURE | FFTW_MPI_TRANSPOSED_OUT);
    fftw_plan backward = fftw_mpi_plan_dft_c2r(axes, n, work, field, MPI_COMM_WORLD,
                                               FFTW_MEASURE | FFTW_MPI_TRANSPOSED_IN);
    fftw_mpi_gather_wisdom(MPI_COMM_WORLD);
    if (wisdom && rank == 0)
        fftw_export_wisdom_to_filename(wisdom);

    double scale = 1.0 / nx / ny / nz;
    ptrdiff_t count = columns * n[0] * inner;
    for (ptrdiff_t i = 0; i < count; i++) {
        double k2 = pow(wave_number(first_column + i / inner / n[0], n[1], dx), 2) +
                    pow(wave_number(i / inner % n[0], n[0], dx), 2) + pow(wave_number(i % inner, nx, dx), 2);
        double linear = r + pow(q1 * q1 - k2, 2) * (q2 > 0 ? pow(q2 * q2 - k2, 2) : 1);
        a[i] = exp(-k2 * linear * dt);
        b[i] = scale * (linear != 0 ? expm1(-k2 * linear * dt) / linear : -k2 * dt);
    }

    for (ptrdiff_t i = 0; i < 2 * size; i++)
        field[i] = -0.25 + 0.4 * (drand48() - 0.5);
    if (argc == 12)
        move_rows(argv[10], 0, field, first_row, rows, nx, 2 * half);
    fftw_execute(forward);
    for (ptrdiff_t i = 0; i < count; i++)
        work[i] = state[i] = scale * work[i];
    fftw_execute(backward);

    for (int step = 0; step < steps; step++) {
        MPI_Barrier(MPI_COMM_WORLD);
        double start = MPI_Wtime();
        for (ptrdiff_t i = 0; i < rows * 2 * half; i++)
            field[i] *= field[i] * field[i];
        fftw_execute(forward);
        for (ptrdiff_t i = 0; i < count; i++)
            work[i] = state[i] = a[i] * state[i] + b[i] * work[i];
        fftw_execute(backward);
        MPI_Barrier(MPI_COMM_WORLD);
        if (rank == 0)
            printf("%.6f\n", MPI_Wtime() - start);
    }

    if (argc == 12)
        move_rows(argv[11], 1, field, first_row, rows, nx, 2 * half);
    MPI_Finalize();
    return 0;
}
