/* Each rank prints its place and the sum of all ranks. The last one exits with the code that is given.
   With a second argument, each rank adds its process id to that file and waits to be ended. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

int main(int argc, char **argv) {
    int rank, size, sum;
    const char *node = getenv("SLURMD_NODENAME"), *own = getenv("WSGRAM_RANK");
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    MPI_Allreduce(&rank, &sum, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
    printf("%d/%d %s %d %s\n", rank, size, own ? own : "-", sum, node ? node : "-");
    fflush(stdout);
    if (argc > 2) {
        FILE *pids = fopen(argv[2], "a");
        fprintf(pids, "%d\n", (int)getpid());
        fclose(pids);
        sleep(200);
    }
    MPI_Finalize();
    return rank == size - 1 ? atoi(argv[1]) : 0;
}
