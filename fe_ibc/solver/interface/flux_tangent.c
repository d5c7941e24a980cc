/* The loops of flux_tangent.py. A point has COLUMNS columns, of which LATTICE are the grains'.
   Its response has RANK vectors of its own, and BASIS rows of Fᵀ. */

enum { C = COLUMNS, OTHERS = COLUMNS - LATTICE, OWN = LATTICE + INSIDE, AROUND = 12 + 2 * OTHERS };
enum { INNER = INSIDE + 3 * OTHERS, HALF = LATTICE / 2, AHEAD = 256 };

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

static inline void add_products(int count, const double *vectors, const double *gains, const double *force,
                                double *restrict flux) {
  for (int k = 0; k < count; k++) {
    for (int i = 0; i < C; i += 8) __builtin_prefetch(vectors + k * C + i + AHEAD);
    double share = gains[k] * dot(C, vectors + k * C, force);
#pragma GCC unroll 100
    for (int i = 0; i < C; i++) flux[i] += share * vectors[k * C + i];
  }
}

static inline void respond(int64_t p, const double *weights, const double *vectors, const double *gains,
                           const double *basis, const double *basis_gains, const double *force,
                           double *restrict flux) {
  double sum[C];
  for (int i = 0; i < C; i++) sum[i] = weights[p * C + i] * force[i];
  add_products(RANK, vectors + p * RANK * C, gains + p * RANK, force, sum);
  add_products(BASIS, basis + p * BASIS * C, basis_gains + p * BASIS, force, sum);
  for (int i = 0; i < C; i++) flux[i] = sum[i];
}

void times(
    int64_t points, const double *weights /* points, COLUMNS */,
    const double *vectors /* points, RANK, COLUMNS */, const double *gains /* points, RANK */,
    const double *basis /* points, BASIS, COLUMNS */, const double *basis_gains /* points, BASIS */,
    const double *forces /* points, COLUMNS */, double *fluxes /* points, COLUMNS */) {
  EACH(p, points) respond(p, weights, vectors, gains, basis, basis_gains, forces + p * C, fluxes + p * C);
}

/* `PointBlocks.dense`, times the change of each point's inputs, is added to `result`. The slips of
   a side follow each other. */
void add_blocks(
    int64_t points, const double *weights /* points, COLUMNS */,
    const double *vectors /* points, RANK, COLUMNS */, const double *gains /* points, RANK */,
    const double *basis /* points, BASIS, COLUMNS */, const double *basis_gains /* points, BASIS */,
    const double *by_source /* points, COLUMNS */, const double *by_strain /* points, COLUMNS, strains */,
    int64_t levels, const double *to_level /* levels, 12 */,
    const double *per_source /* points, COLUMNS */, const double *uptake /* points, COLUMNS */,
    const double *lattice /* points, LATTICE */,
    const double *inner /* points, INSIDE, INSIDE + 3 * (COLUMNS - LATTICE) */,
    const int64_t *own /* points, LATTICE + INSIDE */, const double *change /* unknowns */,
    const double *around /* points * (12 + 2 * (COLUMNS - LATTICE)) */, double *result /* unknowns */) {
  for (int64_t p = 0; p < points; p++, own += OWN, around += AROUND) {
    double source[C], force[C], flux[C], given[INNER + 1];
    EACH(side, 2) EACH(i, HALF) source[side * HALF + i] = change[own[side * HALF] + i];
    for (int i = 0; i < OTHERS; i++) source[LATTICE + i] = around[12 + OTHERS / 2 + i];
    if (levels) {
      const double level = dot(12, to_level + 12 * p, around);
      EACH(i, C) force[i] = level * by_strain[p * C + i];
    } else {
      EACH(i, C) force[i] = dot(12, by_strain + (p * C + i) * 12, around);
    }
    EACH(i, C) force[i] += by_source[p * C + i] * source[i];
    respond(p, weights, vectors, gains, basis, basis_gains, force, flux);
    for (int i = 0; i < C; i++) source[i] = per_source[p * C + i] * source[i] - uptake[p * C + i] * flux[i];
    EACH(side, 2) {
      double *restrict to = result + own[side * HALF];
      EACH(i, HALF) to[i] += lattice[p * LATTICE + side * HALF + i] * source[side * HALF + i];
    }
    for (int i = 0; i < INSIDE; i++) given[i] = change[own[LATTICE + i]];
    for (int i = 0; i < OTHERS; i++) given[INSIDE + i] = source[LATTICE + i];
    for (int i = 0; i < 2 * OTHERS; i++) given[INSIDE + OTHERS + i] = around[12 + i];
    for (int i = 0; i < INSIDE; i++) result[own[LATTICE + i]] += dot(INNER, inner + (p * INSIDE + i) * INNER, given);
  }
}
