/* The loops of stencil.py, for fields with a value for each of SYSTEMS. */
enum { S = SYSTEMS };

void times(
    int64_t nodes, const int64_t *firsts /* nodes + 1 */, const int32_t *ends /* links */,
    const double *entries /* links, SYSTEMS */, const double *field /* reached, SYSTEMS */,
    double *restrict product /* nodes, SYSTEMS */) {
  EACH(i, nodes) {
    double sum[S] = {0};
    LINKS SLIPS sum[s] += entries[l * S + s] * field[(int64_t)ends[l] * S + s];
    SLIPS product[i * S + s] = sum[s];
  }
}

void gradient(
    int64_t nodes, const int64_t *firsts /* nodes + 1 */, const int32_t *ends /* links */,
    const double *weights /* links, 3 */, const double *field /* reached, SYSTEMS */,
    double *restrict slopes /* nodes, 3, SYSTEMS */) {
  EACH(i, nodes) {
    double sum[3][S] = {0};
    LINKS EACH(k, 3) SLIPS sum[k][s] += weights[3 * l + k] * field[(int64_t)ends[l] * S + s];
    EACH(k, 3) SLIPS slopes[(3 * i + k) * S + s] = sum[k][s];
  }
}
