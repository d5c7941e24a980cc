/* The loops of iterative.py over all unknowns. Each makes one pass where NumPy would make several. */
enum { S = SYSTEMS };

/* From the Hessian's `force` to the Jacobian's, in place, but for the interface points' blocks. The
   slips start at `first`; `slip` has their ghosts too. */
void weigh(
    int64_t size, int64_t first, int64_t nodes, int64_t hardened, int64_t linked,
    const double *weights /* size */, const double *diagonal /* size */, const double *change /* size */,
    const double *hardening /* hardened, SYSTEMS */, const int64_t *firsts /* nodes + 1 */,
    const int32_t *ends /* links */, const double *entries /* linked, SYSTEMS */,
    const double *slip /* reached, SYSTEMS */, double *restrict force /* size */) {
  EACH(k, first) force[k] = weights[k] * force[k] + diagonal[k] * change[k];
  EACH(i, nodes) {
    const int64_t k = first + i * S;
    double sum[S], stiffened[S] = {0};
    if (hardened) {
      const double along = dot(S, hardening + i * S, change + k);
      SLIPS stiffened[s] = along * hardening[i * S + s];
    }
    SLIPS sum[s] = weights[k + s] * (force[k + s] + stiffened[s]) + diagonal[k + s] * change[k + s];
    if (linked) LINKS {
      __builtin_prefetch(entries + l * S + 256), __builtin_prefetch(entries + l * S + 262);
      SLIPS sum[s] += entries[l * S + s] * slip[(int64_t)ends[l] * S + s];
    }
    SLIPS force[k + s] = sum[s];
  }
  for (int64_t k = first + nodes * S; k < size; k++) force[k] = weights[k] * force[k] + diagonal[k] * change[k];
}
