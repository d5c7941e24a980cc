/* The loop of simplex_strain.py, for cells of CORNERS vertices and NODES nodes. It takes four cells of
   one grain at a time, one in each lane. With LIFTED, the vertices carry the sliding's displacement.

   With barycentric coordinates λ, the gradient at vertex v is Σ a_w ⊗ ∇λ_w. For quadratic cells
   a_v = 3 u_v, and otherwise a_w = 4 u_vw − u_w. The strain is linear, so its values at the
   vertices integrate exactly. */
typedef double lanes __attribute__((vector_size(32), aligned(8)));
enum { QUADRATIC = NODES > CORNERS, DIM = CORNERS - 1 };
#define UNROLLED(i, count) _Pragma("GCC unroll 10") for (int i = 0; i < (count); i++)
#define INLINE static inline __attribute__((always_inline))
/* Basix numbers the edge between two vertices thus. */
#define EDGE(v, w) (CORNERS == 3 ? 6 - (v) - (w) : (v) && (w) ? 9 - (v) - (w) : 10 - (v) - (w))
#define BETWEEN(v, w) ((v) == (w) ? (v) : EDGE(v, w))
/* The place of a tensor's component in a Mandel vector. */
#define MANDEL(i, j) ((i) == (j) ? (i) : 6 - (i) - (j))

/* A row may lie on two cache lines. */
INLINE void fetch(int width, const double *field, int64_t row) {
  __builtin_prefetch(field + width * row), __builtin_prefetch(field + width * row + width - 1);
}

/* Between three values of each of four rows, and lanes. */
INLINE void gather(int width, const double *field, const int32_t *rows, lanes *values) {
  const double *a = field + (int64_t)width * rows[0], *b = field + (int64_t)width * rows[1];
  const double *c = field + (int64_t)width * rows[2], *d = field + (int64_t)width * rows[3];
  UNROLLED(k, 3) values[k] = (lanes){a[k], b[k], c[k], d[k]};
}

INLINE void scatter(int width, double *field, const int32_t *rows, const lanes *values) {
  typedef double pair __attribute__((vector_size(16), aligned(8)));
  UNROLLED(lane, 4) {
    double *to = field + (int64_t)width * rows[lane];
    *(pair *)to += (pair){values[0][lane], values[1][lane]};
    to[2] += values[2][lane];
  }
}

/* `slopes` are ∇λ of all vertices but the first. Adds ∫ σ w to `moments`, the forces to `on_nodes` and
   `on_lift`, and weighted strains to `traces`. A trace's source is 4 × vertex + lane, in its batch.
   Unless the job is `whole`, only the displacement counts, and `on_nodes` is left out. */
void cell_forces(
    int64_t batches, int64_t whole, const int32_t *nodes /* batches, NODES, 4 */,
    const int32_t *vertices /* batches, CORNERS, 4 */, const int32_t *grains /* batches */,
    const double *slopes /* batches, CORNERS - 1, CORNERS - 1, 4 */, const double *volumes /* batches, 4 */,
    const double *stiffness /* all_grains, 6, 6 */, const int32_t *firsts /* batches + 1 */,
    const int32_t *sources /* entries */, const int32_t *sides /* entries */, const double *weights /* entries */,
    const double *displacement /* reached_nodes, 3 */, const double *eigenstrain /* whole * reached_vertices, 6 */,
    const double *lift /* whole * LIFTED * reached_vertices, 3 */,
    double *restrict on_nodes /* whole * reached_nodes, 3 */, double *restrict moments /* reached_vertices, 6 */,
    double *restrict on_lift /* LIFTED * reached_vertices, 3 */, double *restrict traces /* reached_sides, 6 */) {
  for (int64_t b = 0; b < batches; b++, nodes += 4 * NODES, vertices += 4 * CORNERS) {
    const lanes(*slope)[DIM] = (const lanes(*)[DIM])(slopes + 4 * DIM * DIM * b);
    const double *moduli = stiffness + 36 * (int64_t)grains[b];
    lanes u[NODES][3], base[CORNERS][3], strain[CORNERS][6], stress[CORNERS][6], all[6] = {0};
    if (b + 1 < batches) {
      EACH(k, 4 * NODES) {
        fetch(3, displacement, nodes[4 * NODES + k]);
        if (whole) fetch(3, on_nodes, nodes[4 * NODES + k]);
      }
      EACH(k, 4 * CORNERS) {
        fetch(6, moments, vertices[4 * CORNERS + k]);
        if (whole) fetch(6, eigenstrain, vertices[4 * CORNERS + k]);
      }
      for (int32_t e = firsts[b + 1]; e < firsts[b + 2]; e++) fetch(6, traces, sides[e]);
    }
    UNROLLED(n, NODES) gather(3, displacement, nodes + 4 * n, u[n]);
    UNROLLED(w, CORNERS) {
      lanes lifted[3] = {0};
      if (LIFTED && whole) gather(3, lift, vertices + 4 * w, lifted);
      UNROLLED(i, 3) base[w][i] = QUADRATIC ? lifted[i] - u[w][i] : lifted[i] + u[w][i];
    }
    UNROLLED(v, CORNERS) {
      lanes g[3][3] = {0}, eigen[6] = {0};
      UNROLLED(i, 3) {
        lanes a[CORNERS];
        UNROLLED(w, CORNERS) a[w] = QUADRATIC ? base[w][i] + 4 * u[BETWEEN(v, w)][i] : base[w][i];
        UNROLLED(w, DIM) UNROLLED(j, DIM) g[i][j] += (a[w + 1] - a[0]) * slope[w][j];
      }
      if (whole) UNROLLED(half, 2) gather(6, eigenstrain + 3 * half, vertices + 4 * v, eigen + 3 * half);
      UNROLLED(k, 3) {
        const int i = (k + 1) % 3, j = (k + 2) % 3;
        strain[v][k] = g[k][k] - eigen[k], strain[v][3 + k] = M_SQRT1_2 * (g[i][j] + g[j][i]) - eigen[3 + k];
      }
      UNROLLED(i, 6) {
        lanes sum = moduli[6 * i] * strain[v][0];
        UNROLLED(k, 5) sum += moduli[6 * i + k + 1] * strain[v][k + 1];
        stress[v][i] = sum, all[i] += sum;
      }
    }
    for (int32_t e = firsts[b]; e < firsts[b + 1]; e++) {
      const double *from = (const double *)strain + 24 * (sources[e] / 4) + sources[e] % 4;
      double *to = traces + 6 * (int64_t)sides[e];
      UNROLLED(k, 6) to[k] += weights[e] * from[4 * k];
    }
    const lanes share = *(const lanes *)(volumes + 4 * b) * (1.0 / (CORNERS * (CORNERS + 1)));
    UNROLLED(v, CORNERS) {
      UNROLLED(k, 6) stress[v][k] = share * (stress[v][k] + all[k]);
      UNROLLED(half, 2) scatter(6, moments + 3 * half, vertices + 4 * v, stress[v] + 3 * half);
    }
    if (!whole && !LIFTED) continue;

    lanes tractions[CORNERS][CORNERS][3], force[3];
    UNROLLED(v, CORNERS) UNROLLED(i, 3) {
      lanes first = {0};
      UNROLLED(w, DIM) {
        lanes sum = {0};
        UNROLLED(j, DIM) sum += (i == j ? stress[v][i] : M_SQRT1_2 * stress[v][MANDEL(i, j)]) * slope[w][j];
        tractions[v][w + 1][i] = sum, first -= sum;
      }
      tractions[v][0][i] = first;
    }
    UNROLLED(w, CORNERS) {
      lanes summed[3] = {0};
      UNROLLED(v, CORNERS) UNROLLED(i, 3) summed[i] += tractions[v][w][i];
      if (LIFTED) scatter(3, on_lift, vertices + 4 * w, summed);
      if (!whole) continue;
      UNROLLED(i, 3) force[i] = QUADRATIC ? 4 * tractions[w][w][i] - summed[i] : summed[i];
      scatter(3, on_nodes, nodes + 4 * w, force);
      UNROLLED(v, QUADRATIC ? w : 0) {
        UNROLLED(i, 3) force[i] = 4 * (tractions[v][w][i] + tractions[w][v][i]);
        scatter(3, on_nodes, nodes + 4 * EDGE(v, w), force);
      }
    }
  }
}
