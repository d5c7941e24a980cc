/* The loops of material_points.py, for cells of POINTS points. */

void mean_product(
    int64_t cells, const double *shares /* cells, POINTS */, const double *first /* cells * POINTS, 3, 3 */,
    const double *second /* cells * POINTS, 3, 3 */, double *restrict means /* cells * POINTS */) {
  EACH(c, cells) {
    double mean = 0;
    for (int64_t p = c * POINTS; p < (c + 1) * POINTS; p++) mean += shares[p] * dot(9, first + 9 * p, second + 9 * p);
    EACH(q, POINTS) means[c * POINTS + q] = mean;
  }
}

void add_mean_times(
    int64_t cells, const double *shares /* cells, POINTS */, const double *values /* cells * POINTS */,
    const double *tensors /* cells * POINTS, 3, 3 */, double *restrict to /* cells * POINTS, 3, 3 */) {
  EACH(c, cells) {
    const double mean = dot(POINTS, shares + c * POINTS, values + c * POINTS);
    EACH(k, 9 * POINTS) to[9 * POINTS * c + k] += mean * tensors[9 * POINTS * c + k];
  }
}
