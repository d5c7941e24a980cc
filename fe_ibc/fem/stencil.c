/* The loops of stencil.py, for fields with a value for each of SYSTEMS. */
enum { S = SYSTEMS };

void times(int64_t nodes, const int64_t *firsts, const int32_t *ends, const double *entries,
           const double *field, double *restrict product) {
  EACH(i, nodes) {
    double sum[S] = {0};
    LINKS SLIPS sum[s] += entries[l * S + s] * field[(int64_t)ends[l] * S + s];
    SLIPS product[i * S + s] = sum[s];
  }
}

void gradient(int64_t nodes, const int64_t *firsts, const int32_t *ends, const double *weights,
              const double *field, double *restrict slopes) {
  EACH(i, nodes) {
    double sum[3][S] = {0};
    LINKS EACH(k, 3) SLIPS sum[k][s] += weights[3 * l + k] * field[(int64_t)ends[l] * S + s];
    EACH(k, 3) SLIPS slopes[(3 * i + k) * S + s] = sum[k][s];
  }
}
