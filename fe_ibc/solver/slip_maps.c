/* The loops of slip_maps.py. Unrolled, as fem/kernels would write them, they take minutes to compile for many systems. */

/* A vector times a matrix. */
static inline void combine(int rows, int width, const double *restrict factors, const double *restrict matrix, double *restrict out) {
  double sum[SYSTEMS > 45 ? SYSTEMS : 45];
  for (int j = 0; j < width; j++) sum[j] = 0;
#pragma GCC unroll 4
  for (int i = 0; i < rows; i++) {
#pragma omp simd
    for (int j = 0; j < width; j++) sum[j] += factors[i] * matrix[i * width + j];
  }
  for (int j = 0; j < width; j++) out[j] = sum[j];
}

void summed(
    int64_t count, const double *dyads /* grains, SYSTEMS, PARTS */, const int64_t *rows /* count */,
    const double *slip /* count, SYSTEMS */, double *tensors /* count, PARTS */) {
  for (int64_t p = 0; p < count; p++)
    combine(SYSTEMS, PARTS, slip + p * SYSTEMS, dyads + rows[p] * SYSTEMS * PARTS, tensors + p * PARTS);
}

void resolved(
    int64_t count, const double *columns /* grains, PARTS, SYSTEMS */, const int64_t *rows /* count */,
    const double *tensors /* count, PARTS */, double *stress /* count, SYSTEMS */) {
  for (int64_t p = 0; p < count; p++)
    combine(PARTS, SYSTEMS, tensors + p * PARTS, columns + rows[p] * SYSTEMS * PARTS, stress + p * SYSTEMS);
}

void condensed(
    int64_t count, const double *dyads /* grains, SYSTEMS, 9 */, const double *products /* grains, SYSTEMS, 45 */,
    const int64_t *rows /* count */, const double *softness /* count, SYSTEMS */, const double *w /* count, SYSTEMS */,
    const double *pending /* count, SYSTEMS */, double *restrict hardened /* count, SYSTEMS */,
    double *restrict share /* count, 1 */, double *restrict slip /* count, SYSTEMS */,
    double *restrict tensors /* count, 9 */, double *restrict flow /* count, 45 */) {
  for (int64_t p = 0; p < count; p++) {
    const int64_t first = p * SYSTEMS;
    const double *own = dyads + rows[p] * SYSTEMS * 9;
    double stiffened = 1, along = 0, tensor[9], *entry = flow + 45 * p;
    for (int64_t k = first; k < first + SYSTEMS; k++) {
      hardened[k] = softness[k] * w[k];
      stiffened += hardened[k] * w[k], along += w[k] * pending[k];
    }
    share[p] = 1 / stiffened;
    for (int64_t k = first; k < first + SYSTEMS; k++) slip[k] = pending[k] - hardened[k] * share[p] * along;
    combine(SYSTEMS, 9, slip + first, own, tensors + 9 * p);
    combine(SYSTEMS, 9, hardened + first, own, tensor);
    combine(SYSTEMS, 45, softness + first, products + rows[p] * SYSTEMS * 45, entry);
#pragma GCC unroll 9
    for (int i = 0; i < 9; i++)
      for (int j = i; j < 9; j++) *entry++ -= share[p] * tensor[i] * tensor[j];
  }
}
