/* Counts the bytes that a rank sends, through MPI's profiling interface. Load it before MPI.
   A collective counts as what a rank passes on in its usual algorithm. */
#include <mpi.h>
#include <stdint.h>

int64_t sent_bytes;

static int64_t bytes(int64_t count, MPI_Datatype type) {
  int size = 0;
  if (count && type != MPI_DATATYPE_NULL) PMPI_Type_size(type, &size);
  return count * size;
}

static int ranks(MPI_Comm comm) {
  int size;
  PMPI_Comm_size(comm, &size);
  return size;
}

static int rank(MPI_Comm comm) {
  int own;
  PMPI_Comm_rank(comm, &own);
  return own;
}

static int neighbours(MPI_Comm comm) {
  int in, out, weighted;
  PMPI_Dist_graph_neighbors_count(comm, &in, &out, &weighted);
  return out;
}

/* Persistent sends, which count each time that they start. */
enum { MOST = 1 << 16 };
static struct { MPI_Request request; int64_t size; } kept[MOST];
static int kept_count;

static int place(MPI_Request request) {
  int i = 0;
  while (i < kept_count && kept[i].request != request) i++;
  return i;
}

int MPI_Start(MPI_Request *request) { return MPI_Startall(1, request); }

int MPI_Startall(int count, MPI_Request *requests) {
  for (int i = 0; i < count; i++) sent_bytes += kept[place(requests[i])].size;
  return PMPI_Startall(count, requests);
}

int MPI_Request_free(MPI_Request *request) {
  const int i = place(*request);
  if (i < kept_count) kept[i] = kept[--kept_count], kept[kept_count].size = 0;
  return PMPI_Request_free(request);
}

#define COUNTED(name, size, parameters, arguments) \
  int MPI_##name parameters { return sent_bytes += (comm == MPI_COMM_NULL || ranks(comm) < 2) ? 0 : (size), PMPI_##name arguments; }
#define SUM(counts, n, skipped) \
  ({ int64_t sum = 0; for (int i = 0, end = (n); i < end; i++) sum += i == (skipped) ? 0 : counts[i]; sum; })
#define SENT(N) const void *from, N count, MPI_Datatype type
#define TAKEN(N) void *to, N taken, MPI_Datatype kind
#define SENT_EACH(N, D) const void *from, const N *counts, const D *starts, MPI_Datatype type
#define TAKEN_EACH(N, D) void *to, const N *takens, const D *places, MPI_Datatype kind
#define REDUCED(N) const void *from, void *to, N count, MPI_Datatype type, MPI_Op op

/* Each function has a second form, with the suffix _c, for large counts. */
#define FUNCTIONS(_c, N, D) \
  COUNTED(Send##_c, bytes(count, type), (SENT(N), int whom, int tag, MPI_Comm comm), (from, count, type, whom, tag, comm)) \
  COUNTED(Isend##_c, bytes(count, type), (SENT(N), int whom, int tag, MPI_Comm comm, MPI_Request *r), (from, count, type, whom, tag, comm, r)) \
  COUNTED(Issend##_c, bytes(count, type), (SENT(N), int whom, int tag, MPI_Comm comm, MPI_Request *r), (from, count, type, whom, tag, comm, r)) \
  COUNTED(Bcast##_c, bytes(count, type), (void *data, N count, MPI_Datatype type, int root, MPI_Comm comm), (data, count, type, root, comm)) \
  COUNTED(Allreduce##_c, bytes(count, type), (REDUCED(N), MPI_Comm comm), (from, to, count, type, op, comm)) \
  COUNTED(Iallreduce##_c, bytes(count, type), (REDUCED(N), MPI_Comm comm, MPI_Request *r), (from, to, count, type, op, comm, r)) \
  COUNTED(Reduce##_c, bytes(count, type), (REDUCED(N), int root, MPI_Comm comm), (from, to, count, type, op, root, comm)) \
  COUNTED(Gather##_c, bytes(count, type), (SENT(N), TAKEN(N), int root, MPI_Comm comm), (from, count, type, to, taken, kind, root, comm)) \
  COUNTED(Gatherv##_c, bytes(count, type), (SENT(N), TAKEN_EACH(N, D), int root, MPI_Comm comm), (from, count, type, to, takens, places, kind, root, comm)) \
  COUNTED(Scatterv##_c, rank(comm) == root ? bytes(SUM(counts, ranks(comm), root), type) : 0, (SENT_EACH(N, D), TAKEN(N), int root, MPI_Comm comm), (from, counts, starts, type, to, taken, kind, root, comm)) \
  COUNTED(Allgather##_c, bytes(taken, kind) * (ranks(comm) - 1), (SENT(N), TAKEN(N), MPI_Comm comm), (from, count, type, to, taken, kind, comm)) \
  COUNTED(Allgatherv##_c, bytes(SUM(takens, ranks(comm), rank(comm)), kind), (SENT(N), TAKEN_EACH(N, D), MPI_Comm comm), (from, count, type, to, takens, places, kind, comm)) \
  COUNTED(Alltoall##_c, bytes(taken, kind) * (ranks(comm) - 1), (SENT(N), TAKEN(N), MPI_Comm comm), (from, count, type, to, taken, kind, comm)) \
  COUNTED(Alltoallv##_c, bytes(SUM(counts, ranks(comm), rank(comm)), type), (SENT_EACH(N, D), TAKEN_EACH(N, D), MPI_Comm comm), (from, counts, starts, type, to, takens, places, kind, comm)) \
  COUNTED(Neighbor_alltoallv##_c, bytes(SUM(counts, neighbours(comm), -1), type), (SENT_EACH(N, D), TAKEN_EACH(N, D), MPI_Comm comm), (from, counts, starts, type, to, takens, places, kind, comm)) \
  COUNTED(Ineighbor_alltoallv##_c, bytes(SUM(counts, neighbours(comm), -1), type), (SENT_EACH(N, D), TAKEN_EACH(N, D), MPI_Comm comm, MPI_Request *r), (from, counts, starts, type, to, takens, places, kind, comm, r)) \
  int MPI_Send_init##_c(SENT(N), int whom, int tag, MPI_Comm comm, MPI_Request *request) { \
    const int status = PMPI_Send_init##_c(from, count, type, whom, tag, comm, request); \
    if (kept_count < MOST - 1) kept[kept_count].request = *request, kept[kept_count++].size = bytes(count, type); \
    return status; \
  }

FUNCTIONS(, int, int)
#if MPI_VERSION >= 4
FUNCTIONS(_c, MPI_Count, MPI_Aint)
#endif
