/* The loops of vertex_sweep.py. A node has SYSTEMS slips; a point has COLUMNS columns, RANK vectors and
   BASIS rows of Fᵀ. With DENSE, they are too many for Woodbury's formula, and a vertex's block is inverted as it is. */

enum { S = SYSTEMS, NODE = 2 * S + 36, POINT = 4 * RANK * S };
/* A pivot under this share of its diagonal is taken for a breakdown, and the diagonal stands in. */
#define LEAST_PIVOT 1e-3
/* Rows are swapped only for a pivot under this share of the best. */
#define PIVOT_SHARE 0.25
/* The share of a node's elastic term that the elimination counts as diagonal. */
#define ELASTIC_SHARE 0.3
/* Of the elastic term, which keeps Woodbury's formula accurate. */
#define LEAST_SHARE 1e-6
#define INLINE static inline __attribute__((always_inline))
#define SIMD(j, count) _Pragma("omp simd") for (int j = 0; j < (count); j++)
/* Calls a function with the size of a vertex's block, as a constant for the usual ones. */
#define SIZED(function, n, ...) \
  (S > 24 ? function(n, __VA_ARGS__) : n == 2 * S ? function(2 * S, __VA_ARGS__) : n == 3 * S ? function(3 * S, __VA_ARGS__) : \
   n == 4 * S ? function(4 * S, __VA_ARGS__) : function(n, __VA_ARGS__))

static inline double mixed_dot(const float *a, const double *b) {
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (int s = 0; s < S; s++) sum += a[s] * b[s];
  return sum;
}

/* In place, by Gauss and Jordan's method with row pivots. */
INLINE void invert(int64_t n, double *restrict a) {
  int64_t swapped[n];
  EACH(k, n) {
    int64_t best = k;
    double largest = fabs(a[k * n + k]), row[n];
    for (int64_t i = k + 1; i < n; i++)
      if (PIVOT_SHARE * fabs(a[i * n + k]) > largest) best = i, largest = fabs(a[i * n + k]);
    swapped[k] = best;
    const double scale = 1 / a[best * n + k];
    SIMD(j, n) row[j] = a[best * n + j] * scale;
    if (best != k) SIMD(j, n) a[best * n + j] = a[k * n + j];
    EACH(i, n) {
      const double factor = a[i * n + k];
      _Pragma("GCC unroll 12") for (int j = 0; j < n; j++) a[i * n + j] -= factor * row[j];
      a[i * n + k] = -factor * scale;
    }
    SIMD(j, n) a[k * n + j] = row[j];
    a[k * n + k] = scale;
  }
  for (int64_t k = n - 1; k >= 0; k--)
    EACH(i, n * (swapped[k] != k)) {
      double kept = a[i * n + k];
      a[i * n + k] = a[i * n + swapped[k]], a[i * n + swapped[k]] = kept;
    }
}

/* A node's factors are 1/d, w/d and the inverse of I + T (w/d) Tᵀ, for its block d + w TᵀT. */
static inline void solve_node(const double *factors, const double *tensors, double *restrict x) {
  double strain[6], sum[S] = {0};
  SLIPS x[s] *= factors[s];
  EACH(k, 6) strain[k] = dot(S, tensors + k * S, x);
  EACH(k, 6) {
    double share = 0;
    EACH(j, 6) share += factors[2 * S + 6 * k + j] * strain[j];
    SLIPS sum[s] += share * tensors[k * S + s];
  }
  SLIPS x[s] -= factors[S + s] * sum[s];
}

/* Adds d + w TᵀT to a block with rows of n. */
static inline void add_node(int64_t n, double *restrict block, const double *pivots, double mass,
                            const double *weights, const double *tensors) {
  EACH(r, S) {
    const double weight = mass * weights[r], least = LEAST_SHARE * weight;
    EACH(k, 6) SLIPS block[r * n + s] += weight * tensors[k * S + r] * tensors[k * S + s];
    block[r * n + r] += fabs(pivots[r]) > least ? pivots[r] : least;
  }
}

/* Adds Σ gain · vector⊗vector to the rows r and r + 1 of a point's response. */
INLINE void add_products(int count, const double *vectors, const double *gains, int r, double rows[2][2 * S]) {
  EACH(k, count) {
    const double *vector = vectors + k * COLUMNS, first = gains[k] * vector[r], second = gains[k] * vector[r + 1];
    _Pragma("GCC unroll 24") for (int c = 0; c < 2 * S; c++) rows[0][c] += first * vector[c], rows[1][c] += second * vector[c];
  }
}

/* Adds how a point's pile-ups follow its slips. Those of each side start `at` a row of the block. */
static void add_point(int64_t n, double *restrict block, const int64_t *at, const double *weights,
                      const double *vectors, const double *gains, const double *basis, const double *basis_gains,
                      const double *by_source, const double *per_source, const double *uptake, const double *lattice) {
  for (int pair = 0; pair < 2 * S; pair += 2) {
    double rows[2][2 * S] = {0};
    add_products(RANK, vectors, gains, pair, rows);
    add_products(BASIS, basis, basis_gains, pair, rows);
    _Pragma("GCC unroll 2") for (int r = pair; r < pair + 2; r++) {
      double *row = block + (at[r / S] + r % S) * n;
      const double relief = lattice[r] * uptake[r];
      EACH(side, 2) SLIPS row[at[side] + s] -= relief * rows[r - pair][side * S + s] * by_source[side * S + s];
      row[at[r / S] + r % S] += lattice[r] * per_source[r] - relief * weights[r] * by_source[r];
    }
  }
}

/* An inverse is kept column by column, in single precision. */
INLINE void keep_inverse(int64_t n, double *block, float *inverse) {
  invert(n, block);
  EACH(j, n) EACH(i, n) inverse[j * n + i] = block[i * n + j];
}

INLINE void times_inverse(int64_t n, const float *inverse, double *restrict x, int64_t ahead) {
  double sum[n];
  SIMD(i, n) sum[i] = 0;
  EACH(j, n) {
    for (int i = 0; i < n; i += 16) __builtin_prefetch(inverse + j * n + i + ahead);
    _Pragma("GCC unroll 12") for (int i = 0; i < n; i++) sum[i] += inverse[j * n + i] * x[j];
  }
  SIMD(i, n) x[i] = sum[i];
}

/* `vertices` has the first node, the first point and the start of the capacitance of each. A call takes the
   vertices from `first` to `end`. `links` and `ends` are those of sweep_order.py. */
void factorise(
    int64_t first, int64_t end, int64_t count, int64_t reached,
    const int64_t *vertices /* count + 1, 3 */, const int32_t *nodes /* all_nodes */,
    const int32_t *grains /* all_nodes */, const int32_t *points /* all_points */,
    const int32_t *sides /* all_points, 2 */, const int64_t *links /* 2 * reached + 1 */,
    const int32_t *ends /* all_links */, const int32_t *sources /* own_links */,
    const int32_t *to_itself /* all_nodes */, const double *tensors /* all_grains, 6, SYSTEMS */,
    const double *masses /* all_nodes */, const double *on_links /* stencil, SYSTEMS */,
    const double *weights /* all_nodes, SYSTEMS */, const double *diagonal /* all_nodes, SYSTEMS */,
    const double *flux_weights /* all_points, COLUMNS */,
    const double *vectors /* all_points, RANK, COLUMNS */, const double *gains /* all_points, RANK */,
    const double *basis /* all_points, BASIS, COLUMNS */, const double *basis_gains /* all_points, BASIS */,
    const double *by_source /* all_points, COLUMNS */,
    const double *per_source /* all_points, COLUMNS */, const double *uptake /* all_points, COLUMNS */,
    const double *lattice /* all_points, 2 * SYSTEMS */, float *entries /* all_links, SYSTEMS */,
    int64_t *places /* reached + 1 */, double *pivots /* reached, SYSTEMS */,
    double *node_factors /* all_nodes, 2 * SYSTEMS + 36 */,
    float *point_factors /* all_points * (1 - DENSE), 4, RANK, SYSTEMS */, double *capacitances /* size */,
    float *inverses /* dense_size */, double *block /* largest */) {
  EACH(i, reached + 1) places[i] = -1;
  for (int64_t i = vertices[3 * first]; i < vertices[3 * end]; i++)
    for (int64_t l = links[2 * i]; l < links[2 * i + 2]; l++)
      SLIPS entries[l * S + s] = on_links[(int64_t)sources[l] * S + s];
  for (const int64_t *v = vertices + 3 * first; v < vertices + 3 * end; v += 3) {
    for (int64_t i = v[0]; i < v[3]; i++) {
      const int64_t row = (int64_t)nodes[i] * S, own = (int64_t)to_itself[i] * S;
      double whole[S], *d = pivots + i * S;
      SLIPS whole[s] = on_links[own + s] + diagonal[row + s];
      SLIPS d[s] = whole[s];
      for (int64_t l = links[2 * i]; l < links[2 * i + 2]; l++) places[ends[l]] = l;
      for (int64_t l = links[2 * i]; l < links[2 * i + 1]; l++) {
        const int64_t j = ends[l];
        double factor[S];
        SLIPS factor[s] = entries[l * S + s] * pivots[j * S + s];
        for (int64_t m = links[2 * j + 1]; m < links[2 * j + 2]; m++) {
          const int64_t place = places[ends[m]];
          if (ends[m] == i) {
            SLIPS d[s] -= factor[s] * entries[m * S + s];
          } else if (place >= links[2 * i]) {
            SLIPS entries[place * S + s] -= factor[s] * entries[m * S + s];
          }
        }
      }
      /* Carriers that slip the other way than was predicted can make the diagonal itself negative. */
      SLIPS d[s] = whole[s] > 0 && d[s] > LEAST_PIVOT * whole[s] ? d[s] : whole[s];
    }
    if (DENSE && v[4] > v[1]) {
      const int64_t n = S * (v[3] - v[0]);
      EACH(j, n * n) block[j] = 0;
      for (int64_t i = v[0]; i < v[3]; i++)
        add_node(n, block + (i - v[0]) * S * (n + 1), pivots + i * S, masses[i], weights + (int64_t)nodes[i] * S,
                 tensors + (int64_t)grains[i] * 6 * S);
      for (int64_t q = v[1]; q < v[4]; q++) {
        const int64_t p = points[q], c = p * COLUMNS, at[2] = {S * (sides[2 * q] - v[0]), S * (sides[2 * q + 1] - v[0])};
        add_point(n, block, at, flux_weights + c, vectors + c * RANK, gains + p * RANK, basis + c * BASIS,
                  basis_gains + p * BASIS, by_source + c, per_source + c, uptake + c, lattice + 2 * p * S);
      }
      SIZED(keep_inverse, n, block, inverses + v[2]);
      EACH(j, n) pivots[v[0] * S + j] = block[j * (n + 1)];
      continue;
    }
    for (int64_t q = v[1]; q < v[4]; q++)
      EACH(side, 2) {
        const int64_t p = points[q], c = p * COLUMNS + side * S;
        const double *weight = lattice + (2 * p + side) * S;
        double *d = pivots + (int64_t)sides[2 * q + side] * S;
        SLIPS d[s] += weight[s] * (per_source[c + s] - uptake[c + s] * flux_weights[c + s] * by_source[c + s]);
      }
    for (int64_t i = v[0]; i < v[3]; i++) {
      const double *t = tensors + (int64_t)grains[i] * 6 * S, *w = weights + (int64_t)nodes[i] * S;
      double *f = node_factors + i * NODE, *d = pivots + i * S, weighted[S];
      SLIPS {
        double least = LEAST_SHARE * masses[i] * w[s];
        f[s] = 1 / (fabs(d[s]) > least ? d[s] : least), f[S + s] = masses[i] * w[s] * f[s];
        d[s] = f[s] / (1 + ELASTIC_SHARE * fabs(f[S + s]));
      }
      EACH(k, 6) {
        SLIPS weighted[s] = f[S + s] * t[k * S + s];
        EACH(j, k + 1) f[2 * S + 6 * k + j] = f[2 * S + 6 * j + k] = (j == k) + dot(S, weighted, t + j * S);
      }
      invert(6, f + 2 * S);
    }
    const int64_t n = RANK * (v[4] - v[1]);
    double *matrix = capacitances + v[2];
    EACH(i, n) EACH(j, n) matrix[i * n + j] = i == j;
    /* Each outer product is left⊗right, with a right of length one: it is kept in single precision. */
    double lengths[n + 1];
    for (int64_t q = v[1]; q < v[4]; q++)
      EACH(k, RANK) {
        const double *vector = vectors + ((int64_t)points[q] * RANK + k) * COLUMNS;
        double right[2 * S];
        EACH(c, 2 * S) right[c] = vector[c] * by_source[(int64_t)points[q] * COLUMNS + c];
        const double scale = ratio(1, lengths[(q - v[1]) * RANK + k] = sqrt(dot(2 * S, right, right)));
        EACH(side, 2) SLIPS point_factors[q * POINT + POINT / 2 + (side * RANK + k) * S + s] = scale * right[side * S + s];
      }
    for (int64_t a = 2 * v[1]; a < 2 * v[4]; a++)
      EACH(k, RANK) {
        const int64_t i = sides[a], p = points[a / 2], side = a % 2, column = (a / 2 - v[1]) * RANK + k;
        const double *vector = vectors + (p * RANK + k) * COLUMNS + side * S, scale = -gains[p * RANK + k] * lengths[column];
        double left[S];
        SLIPS left[s] = scale * lattice[(2 * p + side) * S + s] * uptake[p * COLUMNS + side * S + s] * vector[s];
        solve_node(node_factors + i * NODE, tensors + (int64_t)grains[i] * 6 * S, left);
        SLIPS left[s] = point_factors[a / 2 * POINT + (side * RANK + k) * S + s] = left[s];
        for (int64_t b = 2 * v[1]; b < 2 * v[4]; b++) {
          if (sides[b] != i) continue;
          const float *right = point_factors + b / 2 * POINT + POINT / 2 + b % 2 * RANK * S;
          EACH(j, RANK) matrix[((b / 2 - v[1]) * RANK + j) * n + column] += mixed_dot(right + j * S, left);
        }
      }
    if (n) invert(n, matrix);
  }
}

static inline void solve_vertex(const int64_t *v, const int32_t *grains, const int32_t *sides,
                                const double *tensors, const double *node_factors,
                                const float *point_factors, const double *capacitances,
                                const float *inverses, int64_t ahead, double *x) {
  if (DENSE && v[4] > v[1]) {
    const int64_t n = S * (v[3] - v[0]);
    SIZED(times_inverse, n, inverses + v[2], x, ahead);
    return;
  }
  for (int64_t i = v[0]; i < v[3]; i++)
    solve_node(node_factors + i * NODE, tensors + (int64_t)grains[i] * 6 * S, x + (i - v[0]) * S);
  const int64_t n = RANK * (v[4] - v[1]);
  if (!n) return;
  double seen[n];
  for (int64_t q = v[1]; q < v[4]; q++) {
    const float *right = point_factors + q * POINT + POINT / 2;
    const double *first = x + (sides[2 * q] - v[0]) * S, *second = x + (sides[2 * q + 1] - v[0]) * S;
    EACH(k, RANK) seen[(q - v[1]) * RANK + k] = mixed_dot(right + k * S, first) + mixed_dot(right + (RANK + k) * S, second);
  }
  for (int64_t q = v[1]; q < v[4]; q++) {
    double shares[RANK + 1];
    EACH(k, RANK) {
      const double *row = capacitances + v[2] + ((q - v[1]) * RANK + k) * n;
      double share = 0;
#pragma omp simd reduction(+ : share)
      EACH(j, n) share += row[j] * seen[j];
      shares[k] = share;
    }
    EACH(side, 2) {
      const float *left = point_factors + q * POINT + side * RANK * S;
      double *to = x + (sides[2 * q + side] - v[0]) * S, sum[S] = {0};
      EACH(k, RANK) SLIPS sum[s] += shares[k] * left[k * S + s];
      SLIPS to[s] -= sum[s];
    }
  }
}

/* `work` is in the sweep's order, with the ghosts after it; `force` and `solution` are in the nodes' order. */
void forward(
    int64_t first, int64_t end, int64_t count, const int64_t *vertices /* count + 1, 3 */,
    const int32_t *nodes /* all_nodes */, const int32_t *grains /* all_nodes */, const int32_t *sides /* all_points, 2 */,
    const int64_t *links /* 2 * reached + 1 */, const int32_t *ends /* all_links */,
    const double *tensors /* all_grains, 6, SYSTEMS */, const float *entries /* all_links, SYSTEMS */,
    const double *node_factors /* all_nodes, 2 * SYSTEMS + 36 */,
    const float *point_factors /* all_points * (1 - DENSE), 4, RANK, SYSTEMS */,
    const double *capacitances /* size */, const float *inverses /* dense_size */,
    double *work /* reached, SYSTEMS */, const double *force /* all_nodes * SYSTEMS */) {
  for (const int64_t *v = vertices + 3 * first; v < vertices + 3 * end; v += 3) {
    for (int64_t i = v[0]; i < v[3]; i++) {
      double sum[S];
      SLIPS sum[s] = force[(int64_t)nodes[i] * S + s];
      for (int64_t l = links[2 * i]; l < links[2 * i + 1]; l++)
        SLIPS sum[s] -= entries[l * S + s] * work[(int64_t)ends[l] * S + s];
      SLIPS work[i * S + s] = sum[s];
    }
    solve_vertex(v, grains, sides, tensors, node_factors, point_factors, capacitances, inverses, 1024, work + v[0] * S);
  }
}

void backward(
    int64_t first, int64_t end, int64_t count, const int64_t *vertices /* count + 1, 3 */,
    const int32_t *nodes /* all_nodes */, const int32_t *grains /* all_nodes */, const int32_t *sides /* all_points, 2 */,
    const int64_t *links /* 2 * reached + 1 */, const int32_t *ends /* all_links */,
    const double *tensors /* all_grains, 6, SYSTEMS */, const float *entries /* all_links, SYSTEMS */,
    const double *node_factors /* all_nodes, 2 * SYSTEMS + 36 */,
    const float *point_factors /* all_points * (1 - DENSE), 4, RANK, SYSTEMS */,
    const double *capacitances /* size */, const float *inverses /* dense_size */,
    double *work /* reached, SYSTEMS */, double *solution /* all_nodes * SYSTEMS */) {
  for (const int64_t *v = vertices + 3 * (end - 1); v >= vertices + 3 * first; v -= 3) {
    double later[(v[3] - v[0]) * S];
    for (int64_t i = v[0]; i < v[3]; i++) {
      double sum[S] = {0};
      for (int64_t l = links[2 * i + 1]; l < links[2 * i + 2]; l++)
        SLIPS sum[s] += entries[l * S + s] * work[(int64_t)ends[l] * S + s];
      SLIPS later[(i - v[0]) * S + s] = sum[s];
    }
    solve_vertex(v, grains, sides, tensors, node_factors, point_factors, capacitances, inverses, -4096, later);
    for (int64_t i = v[0]; i < v[3]; i++)
      SLIPS solution[(int64_t)nodes[i] * S + s] = work[i * S + s] -= later[(i - v[0]) * S + s];
  }
}
