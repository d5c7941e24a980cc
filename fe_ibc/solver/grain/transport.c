/* The loop of transport.py over the faces around each node. Fields at the nodes include the ghosts. */
enum { S = SYSTEMS };

/* Gives ∮ v g·N; its derivative by the node's own pairs; and for each link that by the pairs at its
   end, less the link's diffusion. `sums` are those of the derivatives and of the diffusions. */
void outflow(
    int64_t nodes, const int64_t *firsts /* nodes + 1 */, const int32_t *ends /* links */,
    const double *vectors /* links, 3 */, const double *faces /* links, 3 */,
    const int32_t *grains /* nodes */, const double *planes /* all_grains, 4, SYSTEMS */,
    const double *at_interface /* reached */, const double *stiffness /* links, SYSTEMS */,
    const double *moduli /* nodes */,
    const double *slip /* reached, SYSTEMS */, const double *gradient /* reached, 3, SYSTEMS */,
    const double *flux /* reached, SYSTEMS */, const double *pairs /* reached, SYSTEMS */,
    const double *density /* reached, SYSTEMS */, const double *spread /* reached, SYSTEMS */,
    double *restrict sums /* 4, nodes, SYSTEMS */, double *restrict by_link /* links, SYSTEMS */) {
  EACH(i, nodes) {
    const double *n = planes + (int64_t)grains[i] * 4 * S, *own = gradient + 3 * i * S;
    double sum[4][S] = {0}, per_modulus = 1 / moduli[i];
    LINKS {
      const int64_t j = ends[l], a = i * S, b = j * S;
      const double *end = gradient + 3 * b, *v = vectors + 3 * l, *f = faces + 3 * l;
      const double per_square = ratio(1, dot(3, v, v)), own_mark = at_interface[i], end_mark = at_interface[j];
      SLIPS {
        /* g on the link: from the mean of the two ends' gradients, with its own slope along it. */
        double x = (own[s] + end[s]) / 2, y = (own[S + s] + end[S + s]) / 2, z = (own[2 * S + s] + end[2 * S + s]) / 2;
        double missed = (slip[b + s] - slip[a + s] - x * v[0] - y * v[1] - z * v[2]) * per_square;
        x += missed * v[0], y += missed * v[1], z += missed * v[2];
        double across = x * n[s] + y * n[S + s] + z * n[2 * S + s], per_burgers = n[3 * S + s];
        x = (across * n[s] - x) * per_burgers;
        y = (across * n[S + s] - y) * per_burgers;
        z = (across * n[2 * S + s] - z) * per_burgers;
        double size = sqrt(x * x + y * y + z * z);
        double crossing = (flux[a + s] + flux[b + s]) / 2 * (x * f[0] + y * f[1] + z * f[2]);

        double own_pairs = pairs[a + s], end_pairs = pairs[b + s], own_total = density[a + s], end_total = density[b + s];
        double drifting = crossing > 0 ? end_pairs : own_pairs, mark = crossing > 0 ? end_mark : own_mark;
        /* At an interface it is ρ whose gradient must vanish, as far as its pairs allow. */
        double level = (crossing > 0 ? end_total : own_total) - size;
        double doubled = mark * clip(ratio(level - drifting, drifting + 0.01 * size), 0, 1);
        drifting = mark > 0 ? clip(level, 0, 2 * drifting) : drifting;
        double per_density = ratio(1, size + drifting + 0.5e-9 * (own_total + end_total));
        double through = crossing * per_density, slope = -(1 + doubled) * through * per_density;

        double conductance = stiffness[l * S + s] < 0 ? -stiffness[l * S + s] * per_modulus : 0;
        double by_end = crossing > 0 ? slope : 0, diffusion = (spread[a + s] + spread[b + s]) / 2 * conductance;
        sum[0][s] += through, sum[1][s] += slope - by_end, sum[2][s] += by_end, sum[3][s] += diffusion;
        by_link[l * S + s] = by_end - diffusion;
      }
    }
    EACH(k, 4) SLIPS sums[(k * nodes + i) * S + s] = sum[k][s];
  }
}
