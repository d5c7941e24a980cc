/* The loops of net_density.py. Vectors are stored as three rows of SYSTEMS. */
enum { S = SYSTEMS };

/* A grain's `planes` are its normals, then 1/b, which is zero for padding. */
void at_nodes(
    int64_t nodes, const int32_t *grains /* nodes */, const double *planes /* all_grains, 4, SYSTEMS */,
    const double *gradient /* nodes, 3, SYSTEMS */, int64_t sides,
    const int32_t *side_nodes /* sides */, const double *toward /* sides, 3, SYSTEMS */,
    const double *shares /* sides, SYSTEMS */, const double *pile_up /* sides, SYSTEMS */,
    double *restrict excess /* sides, SYSTEMS */, double *restrict net /* nodes, 3, SYSTEMS */) {
  EACH(i, nodes) {
    const double *n = planes + (int64_t)grains[i] * 4 * S, *g = gradient + 3 * i * S;
    double across[S];
    SLIPS across[s] = g[s] * n[s] + g[S + s] * n[S + s] + g[2 * S + s] * n[2 * S + s];
    EACH(k, 3) SLIPS net[(3 * i + k) * S + s] = (across[s] * n[k * S + s] - g[k * S + s]) * n[3 * S + s];
  }
  EACH(p, sides) {
    const double *t = toward + 3 * p * S, *g = net + 3 * (int64_t)side_nodes[p] * S;
    SLIPS excess[p * S + s] = shares[p * S + s] * (pile_up[p * S + s] - g[s] * t[s] - g[S + s] * t[S + s] - g[2 * S + s] * t[2 * S + s]);
  }
  EACH(p, sides)
    EACH(k, 3) SLIPS net[(3 * (int64_t)side_nodes[p] + k) * S + s] += excess[p * S + s] * toward[(3 * p + k) * S + s];
}
