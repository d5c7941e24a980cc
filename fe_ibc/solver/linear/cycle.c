/* The loops of cycle.py over the 3×3 blocks above the diagonal. A vector has four floats a node. */
typedef float triple __attribute__((vector_size(16), aligned(4)));
#define AT(p) (*(triple *)(p))
#define BLOCKS for (int64_t b = starts[i], end = starts[i + 1]; b < end; b++)
/* How many floats ahead the matrix is fetched. */
#define AHEAD 1024
static const triple KEEP = {1, 1, 1, 0};

/* Blocks are stored by rows, so each load takes one stray entry along, which meets a zero. */
static inline triple transposed_times(const float *a, triple x) {
  return AT(a) * x[0] + AT(a + 3) * x[1] + AT(a + 6) * x[2];
}

/* `ahead` has the sign of the direction in which the rows are taken. */
static inline triple upper_times(int64_t i, const int32_t *starts, const int32_t *columns,
                                 const float *upper, const float *x, int64_t ahead) {
  triple u = {0}, v = {0}, w = {0};
  BLOCKS {
    const float *a = upper + 9 * b;
    const triple other = AT(x + 4 * (int64_t)columns[b]);
    __builtin_prefetch(a + ahead);
    u += AT(a) * other, v += AT(a + 3) * other, w += AT(a + 6) * other;
  }
  return (triple){u[0] + u[1] + u[2], v[0] + v[1] + v[2], w[0] + w[1] + w[2], 0};
}

static inline void take_lower(int64_t i, const int32_t *starts, const int32_t *columns,
                              const float *upper, triple x, float *left) {
  BLOCKS {
    __builtin_prefetch(upper + 9 * b + AHEAD);
    AT(left + 4 * (int64_t)columns[b]) -= transposed_times(upper + 9 * b, x);
  }
}

static inline triple load(const double *p) { return (triple){p[0], p[1], p[2], 0}; }

/* A forward sweep from zero. Gives its solution and the residual. `work` holds two vectors. */
void forward(
    int64_t nodes, const int32_t *starts /* nodes + 1 */, const int32_t *columns /* blocks */,
    const float *upper /* 9 * blocks + 1 */, const float *inverses /* 9 * nodes + 1 */,
    const float *excess /* nodes */, const double *force /* 3 * nodes */, float *work /* 2, nodes, 4 */,
    double *solution /* 3 * nodes */, double *residual /* 3 * nodes */) {
  float *left = work, *x = work + 4 * nodes;
  EACH(i, nodes) AT(left + 4 * i) = load(force + 3 * i);
  EACH(i, nodes) {
    const triple found = AT(x + 4 * i) = KEEP * transposed_times(inverses + 9 * i, AT(left + 4 * i));
    take_lower(i, starts, columns, upper, found, left);
  }
  EACH(i, nodes) {
    const triple own = AT(x + 4 * i), rest = excess[i] * own - upper_times(i, starts, columns, upper, x, AHEAD);
    EACH(k, 3) solution[3 * i + k] = own[k], residual[3 * i + k] = rest[k];
  }
}

/* A backward sweep, in place. */
void backward(
    int64_t nodes, const int32_t *starts /* nodes + 1 */, const int32_t *columns /* blocks */,
    const float *upper /* 9 * blocks + 1 */, const float *inverses /* 9 * nodes + 1 */,
    const float *excess /* nodes */, const double *force /* 3 * nodes */, float *work /* 2, nodes, 4 */,
    double *solution /* 3 * nodes */) {
  float *left = work, *x = work + 4 * nodes;
  EACH(i, nodes) AT(left + 4 * i) = load(force + 3 * i) + excess[i] * load(solution + 3 * i);
  EACH(i, nodes) take_lower(i, starts, columns, upper, load(solution + 3 * i), left);
  for (int64_t i = nodes - 1; i >= 0; i--) {
    const triple rest = AT(left + 4 * i) - upper_times(i, starts, columns, upper, x, -AHEAD);
    const triple own = AT(x + 4 * i) = KEEP * transposed_times(inverses + 9 * i, rest);
    EACH(k, 3) solution[3 * i + k] = own[k];
  }
}

/* The blocks whose columns are other ranks' nodes, which count on from this rank's. */
void take_outer(
    int64_t count, int64_t nodes, const int32_t *outer_rows /* count */, const int32_t *outer_columns /* count */,
    const float *outer /* count, 3, 3 */, const double *ghosts /* others, 3 */, double *restrict force /* nodes, 3 */) {
  EACH(b, count) {
    const double *x = ghosts + 3 * (outer_columns[b] - nodes);
    const float *a = outer + 9 * b;
    double *to = force + 3 * (int64_t)outer_rows[b];
    EACH(r, 3) to[r] -= a[3 * r] * x[0] + a[3 * r + 1] * x[1] + a[3 * r + 2] * x[2];
  }
}
