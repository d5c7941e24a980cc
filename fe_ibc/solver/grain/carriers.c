/* The loops of carriers.py over each node's links. Slips and gradients include the ghosts. */
enum { S = SYSTEMS };

/* The derivative of U / b by the rise along a link. */
static inline double by_rise(double reach, double sense, double rise) {
  return sense * rise > 0 ? 2 * reach * sense : 0;
}

/* The links' part of U / b. */
void upwind(
    int64_t nodes, const int64_t *firsts /* nodes + 1 */, const int32_t *ends /* links */,
    const double *reaches /* links, SYSTEMS */, const double *sense /* nodes, SYSTEMS */,
    const double *slip /* reached, SYSTEMS */, double *restrict slope /* nodes, SYSTEMS */) {
  EACH(i, nodes) {
    double sum[S] = {0};
    LINKS SLIPS {
      double rise = slip[(int64_t)ends[l] * S + s] - slip[i * S + s];
      sum[s] += by_rise(reaches[l * S + s], sense[i * S + s], rise) * rise;
    }
    SLIPS slope[i * S + s] = sum[s];
  }
}

/* Its derivatives by the slip at each link's end, times the node's factor. */
void upwind_by_slip(
    int64_t nodes, const int64_t *firsts /* nodes + 1 */, const int32_t *ends /* links */,
    const double *reaches /* links, SYSTEMS */, const double *sense /* nodes, SYSTEMS */,
    const double *slip /* reached, SYSTEMS */, const int64_t *to_itself /* nodes */,
    const double *factors /* nodes, SYSTEMS */, double *restrict by_slip /* links, SYSTEMS */) {
  EACH(i, nodes) {
    double own[S] = {0};
    LINKS SLIPS {
      double rise = slip[(int64_t)ends[l] * S + s] - slip[i * S + s];
      own[s] -= by_slip[l * S + s] = by_rise(reaches[l * S + s], sense[i * S + s], rise) * factors[i * S + s];
    }
    SLIPS by_slip[to_itself[i] * S + s] = own[s];
  }
}

/* The same part of U / b; what the ends' mean gradients miss of it; and Σ reach · |rise|. */
void survey(
    int64_t nodes, const int64_t *firsts /* nodes + 1 */, const int32_t *ends /* links */,
    const double *vectors /* links, 3 */, const double *reaches /* links, SYSTEMS */,
    const double *sense /* nodes, SYSTEMS */, const double *slip /* reached, SYSTEMS */,
    const double *gradient /* reached, 3, SYSTEMS */, double *restrict slope /* nodes, SYSTEMS */,
    double *restrict missed /* nodes, SYSTEMS */, double *restrict variation /* nodes, SYSTEMS */) {
  EACH(i, nodes) {
    double sums[3][S] = {0};
    LINKS {
      const double *own = gradient + 3 * i * S, *end = gradient + 3 * (int64_t)ends[l] * S, *v = vectors + 3 * l;
      SLIPS {
        double rise = slip[(int64_t)ends[l] * S + s] - slip[i * S + s];
        double weight = by_rise(reaches[l * S + s], sense[i * S + s], rise);
        double along = (own[s] + end[s]) * v[0] + (own[S + s] + end[S + s]) * v[1] + (own[2 * S + s] + end[2 * S + s]) * v[2];
        sums[0][s] += weight * rise;
        sums[1][s] += weight * (rise - along / 2);
        sums[2][s] += reaches[l * S + s] * fabs(rise);
      }
    }
    SLIPS slope[i * S + s] = sums[0][s], missed[i * S + s] = sums[1][s], variation[i * S + s] = sums[2][s];
  }
}
