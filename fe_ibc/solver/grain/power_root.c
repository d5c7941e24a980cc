/* The loop of power_root.py. */

enum { BATCH = 256 };
/* glibc has these for vectors, but says so only under -ffast-math. */
#if defined(__GLIBC__) && defined(__x86_64__)
#pragma omp declare simd notinbranch
double exp(double) __attribute__((const));
#pragma omp declare simd notinbranch
double log(double) __attribute__((const));
#endif

/* Far from its usual range, the library leaves the vectors. */
static inline double exponential(double x) {
  const double found = exp(x < -300 ? -300 : x);
  return x < -300 ? 0 : found;
}

static inline double logarithm(double x) { return log(x < 3e-308 ? 3e-308 : x); }

/* With y = ln(x / size), Halley's method solves the convex e^y + e^(level + n y) = 1 from above.
   There is an exponent for each root, or one for all. */
void solve(
    int64_t count, const double *weights /* count */, const double *sizes /* count */, int64_t given,
    const double *exponents /* given */, double *shares /* count */, double *softness /* count */) {
  double level[BATCH], n[BATCH], y[BATCH], share[BATCH], soft[BATCH], moved[BATCH];
  int64_t place[BATCH];
  for (int64_t start = 0; start < count; start += BATCH) {
    int64_t left = count - start < BATCH ? count - start : BATCH;
    for (int64_t i = 0; i < left; i++) place[i] = start + i, n[i] = exponents[given > 1 ? place[i] : 0];
#pragma omp simd
    for (int64_t i = 0; i < left; i++) {
      double weight = weights[start + i], size = sizes[start + i];
      double found = logarithm(weight) + (n[i] - 1) * logarithm(size) + 0 * (weight + size);
      level[i] = weight <= 0 ? -1e6 : found;
      /* Where little flows, one of Newton's steps from zero comes close. */
      const double flowed = exponential(level[i] > 0 ? 0 : level[i]);
      y[i] = level[i] > 0 ? -level[i] / n[i] : -flowed / (1 + n[i] * flowed);
    }
    for (int pass = 0; left && pass < 60; pass++) {
#pragma omp simd
      for (int64_t i = 0; i < left; i++) {
        double kept = exponential(y[i]), flowed = exponential(level[i] + n[i] * y[i]);
        double excess = kept + (flowed - 1), slope = kept + n[i] * flowed;
        double step = -excess * slope / (slope * slope - excess * (kept + n[i] * n[i] * flowed) / 2);
        y[i] += step, moved[i] = n[i] * step;
        share[i] = kept * (1 + step * (1 + step / 2));
        soft[i] = n[i] * flowed * (1 + moved[i] * (1 + moved[i] / 2)) / (share[i] + 1e-200);
      }
      int64_t open = 0;
      for (int64_t i = 0; i < left; i++) {
        shares[place[i]] = share[i], softness[place[i]] = soft[i];
        place[open] = place[i], level[open] = level[i], n[open] = n[i], y[open] = y[i];
        open += fabs(moved[i]) > 5e-5;
      }
      left = open;
    }
  }
}
