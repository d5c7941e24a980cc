/* The loops of flux_tangent.py. A point has COLUMNS columns, of which LATTICE are the grains'. */

enum { C = COLUMNS, OTHERS = COLUMNS - LATTICE, OWN = LATTICE + INSIDE, AROUND = 12 + 2 * OTHERS };
enum { INNER = INSIDE + 3 * OTHERS };

/* Gram and Schmidt's method under the weights, twice over, since those may differ by 1e14. */
void weigh_constraints(
    int64_t points, int64_t count, const double *constraints /* points, count, COLUMNS */,
    const double *weights /* points, COLUMNS */, double *vectors /* points, RANK, COLUMNS */) {
  for (int64_t p = 0; p < points; p++, constraints += count * C, weights += C, vectors += RANK * C) {
    double root[C];
    for (int i = 0; i < C; i++) root[i] = sqrt(weights[i]);
    for (int k = 0; k < count; k++) {
      double *v = vectors + k * C;
      for (int i = 0; i < C; i++) v[i] = root[i] * constraints[k * C + i];
      for (int pass = 0; pass < 2; pass++)
        for (int j = 0; j < k; j++) {
          double shared = dot(C, v, vectors + j * C);
          for (int i = 0; i < C; i++) v[i] -= shared * vectors[j * C + i];
        }
      double square = dot(C, v, v), scale = square > 0 ? 1 / sqrt(square) : 0;
      for (int i = 0; i < C; i++) v[i] *= scale;
    }
    for (int k = 0; k < count; k++)
      for (int i = 0; i < C; i++) vectors[k * C + i] *= root[i];
  }
}

static inline void respond(const double *weights, const double *vectors, const double *gains,
                           const double *force, double *restrict flux) {
  for (int i = 0; i < C; i++) flux[i] = weights[i] * force[i];
  for (int k = 0; k < RANK; k++) {
    double share = gains[k] * dot(C, vectors + k * C, force);
    for (int i = 0; i < C; i++) flux[i] += share * vectors[k * C + i];
  }
}

void times(
    int64_t points, const double *weights /* points, COLUMNS */,
    const double *vectors /* points, RANK, COLUMNS */, const double *gains /* points, RANK */,
    const double *forces /* points, COLUMNS */, double *fluxes /* points, COLUMNS */) {
  for (int64_t p = 0; p < points; p++)
    respond(weights + p * C, vectors + p * RANK * C, gains + p * RANK, forces + p * C, fluxes + p * C);
}

/* `PointBlocks.dense`, times the change of each point's inputs, is added to `result`. */
void add_blocks(
    int64_t points, const double *weights /* points, COLUMNS */,
    const double *vectors /* points, RANK, COLUMNS */, const double *gains /* points, RANK */,
    const double *by_source /* points, COLUMNS */, const double *by_strain /* points, COLUMNS, 12 */,
    const double *per_source /* points, COLUMNS */, const double *uptake /* points, COLUMNS */,
    const double *lattice /* points, LATTICE */,
    const double *inner /* points, INSIDE, INSIDE + 3 * (COLUMNS - LATTICE) */,
    const int64_t *own /* points, LATTICE + INSIDE */, const double *change /* unknowns */,
    const double *around /* points * (12 + 2 * (COLUMNS - LATTICE)) */, double *result /* unknowns */) {
  for (int64_t p = 0; p < points; p++, own += OWN, around += AROUND) {
    double source[C], force[C], flux[C], given[INNER + 1];
    for (int i = 0; i < LATTICE; i++) source[i] = change[own[i]];
    for (int i = 0; i < OTHERS; i++) source[LATTICE + i] = around[12 + OTHERS / 2 + i];
    for (int i = 0; i < C; i++)
      force[i] = by_source[p * C + i] * source[i] + dot(12, by_strain + (p * C + i) * 12, around);
    respond(weights + p * C, vectors + p * RANK * C, gains + p * RANK, force, flux);
    for (int i = 0; i < C; i++) source[i] = per_source[p * C + i] * source[i] - uptake[p * C + i] * flux[i];
    for (int i = 0; i < LATTICE; i++) result[own[i]] += lattice[p * LATTICE + i] * source[i];
    for (int i = 0; i < INSIDE; i++) given[i] = change[own[LATTICE + i]];
    for (int i = 0; i < OTHERS; i++) given[INSIDE + i] = source[LATTICE + i];
    for (int i = 0; i < 2 * OTHERS; i++) given[INSIDE + OTHERS + i] = around[12 + i];
    for (int i = 0; i < INSIDE; i++) result[own[LATTICE + i]] += dot(INNER, inner + (p * INSIDE + i) * INNER, given);
  }
}
