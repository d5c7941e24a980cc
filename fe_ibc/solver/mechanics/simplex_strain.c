/* The loop of simplex_strain.py, for cells of CORNERS vertices and NODES nodes. A vertex has WIDTH
   values: the eigenstrain, and then the lift if anything slides.

   With barycentric coordinates λ, the gradient at vertex v is Σ a_w ⊗ ∇λ_w. For quadratic cells
   a_v = 3 u_v, and otherwise a_w = 4 u_vw − u_w. The strain is linear, so its values at the
   vertices integrate exactly. */
typedef double lanes __attribute__((vector_size(32), aligned(8)));
enum { QUADRATIC = NODES > CORNERS, LIFTED = WIDTH > 6 };
#define UNROLLED(i, count) _Pragma("GCC unroll 10") for (int i = 0; i < (count); i++)
#define TRIPLE(p) ((lanes){(p)[0], (p)[1], (p)[2], 0})
#define ADD(p, x) ((p)[0] += (x)[0], (p)[1] += (x)[1], (p)[2] += (x)[2])
/* Basix numbers the edge between two vertices thus. */
#define EDGE(v, w) (CORNERS == 3 ? 6 - (v) - (w) : (v) && (w) ? 9 - (v) - (w) : 10 - (v) - (w))

/* `slopes` are ∇λ. Adds what does work on the displacement and on the vertices' values. */
void cell_forces(
    int64_t cells, const int32_t *nodes /* cells, NODES */,
    const int32_t *vertices /* cells, CORNERS */, const int32_t *grains /* cells */,
    const double *slopes /* cells, CORNERS, 3 */, const double *volumes /* cells */,
    const double *stiffness /* all_grains, 6, 6 */, const double *displacement /* reached_nodes, 3 */,
    const double *at_vertices /* reached_vertices, WIDTH */,
    double *restrict on_nodes /* reached_nodes, 3 */,
    double *restrict on_vertices /* reached_vertices, WIDTH */,
    double *restrict strains /* cells, CORNERS, 6 */) {
  for (int64_t c = 0; c < cells; c++, nodes += NODES, vertices += CORNERS, slopes += 3 * CORNERS) {
    const double *moduli = stiffness + 36 * (int64_t)grains[c];
    lanes u[NODES], base[CORNERS], force[NODES] = {0}, summed[CORNERS] = {0};
    lanes normal[CORNERS], shear[CORNERS], all_normal = {0}, all_shear = {0};
    UNROLLED(n, NODES) u[n] = TRIPLE(displacement + 3 * (int64_t)nodes[n]);
    UNROLLED(w, CORNERS) {
      base[w] = QUADRATIC ? -u[w] : u[w];
      if (LIFTED) base[w] += TRIPLE(at_vertices + WIDTH * (int64_t)vertices[w] + 6);
    }
    UNROLLED(v, CORNERS) {
      lanes g[3] = {0};
      UNROLLED(w, CORNERS) {
        const lanes a = QUADRATIC ? base[w] + 4 * u[v == w ? v : EDGE(v, w)] : base[w];
        UNROLLED(j, 3) g[j] += a * slopes[3 * w + j];
      }
      const double *eigen = at_vertices + WIDTH * (int64_t)vertices[v];
      double *strain = strains + 6 * (c * CORNERS + v);
      UNROLLED(k, 3) {
        const int i = (k + 1) % 3, j = (k + 2) % 3;
        strain[k] = g[k][k] - eigen[k], strain[3 + k] = M_SQRT1_2 * (g[i][j] + g[j][i]) - eigen[3 + k];
      }
      /* Lanes 0 to 2 of `normal` count, and 1 to 3 of `shear`. */
      normal[v] = shear[v] = (lanes){0};
      UNROLLED(k, 6) {
        normal[v] += *(const lanes *)(moduli + 6 * k) * strain[k];
        shear[v] += *(const lanes *)(moduli + 6 * k + 2) * strain[k];
      }
      all_normal += normal[v], all_shear += shear[v];
    }
    const double share = volumes[c] / (CORNERS * (CORNERS + 1));
    UNROLLED(v, CORNERS) {
      const lanes n = share * (normal[v] + all_normal), s = share * (shear[v] + all_shear), t = M_SQRT1_2 * s;
      double *to = on_vertices + WIDTH * (int64_t)vertices[v];
      UNROLLED(k, 3) to[k] -= n[k], to[3 + k] -= s[k + 1];
      const lanes rows[3] = {{n[0], t[3], t[2], 0}, {t[3], n[1], t[1], 0}, {t[2], t[1], n[2], 0}};
      UNROLLED(w, CORNERS) {
        const lanes traction = rows[0] * slopes[3 * w] + rows[1] * slopes[3 * w + 1] + rows[2] * slopes[3 * w + 2];
        summed[w] += traction;
        if (QUADRATIC) force[v == w ? v : EDGE(v, w)] += 4 * traction;
      }
    }
    UNROLLED(w, CORNERS) {
      force[w] += QUADRATIC ? -summed[w] : summed[w];
      if (LIFTED) ADD(on_vertices + WIDTH * (int64_t)vertices[w] + 6, summed[w]);
    }
    UNROLLED(n, NODES) ADD(on_nodes + 3 * (int64_t)nodes[n], force[n]);
  }
}
