/* The loop of power_root.py. It has its own exp and log, so that the compiler can vectorise them. */

enum { BATCH = 256 };
typedef union { double real; uint64_t bits; } number;
static const double LN2 = 0.6931471805599453, ROUNDER = 0x1.8p52;

/* For x below 700. It is zero below -300. */
static inline double exponential(double x) {
  number whole = {x * (1 / LN2) + ROUNDER};
  double k = whole.real - ROUNDER, sum = 1;
  double r = x - k * 6.93147180369123816490e-01 - k * 1.90821492927058770002e-10;
#pragma GCC unroll 13
  for (int i = 13; i > 0; i--) sum = 1 + sum * (r * (1.0 / i));
  number scale = {.bits = (whole.bits + 1023) << 52};
  return x < -300 ? 0 : sum * scale.real;
}

/* It is about -709 at zero. */
static inline double logarithm(double x) {
  number given = {x};
  uint64_t field = (given.bits + 0x00095f6200000000) >> 52;
  number power = {.bits = field | 0x4330000000000000};
  number near_one = {.bits = given.bits - ((field - 1023) << 52)};
  double s = (near_one.real - 1) / (near_one.real + 1), sum = 0;
#pragma GCC unroll 11
  for (int i = 21; i > 0; i -= 2) sum = 1.0 / i + sum * (s * s);
  return (power.real - (0x1p52 + 1023)) * LN2 + 2 * s * sum;
}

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
      y[i] = level[i] > 0 ? -level[i] / n[i] : 0;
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
        open += fabs(moved[i]) > 1e-5;
      }
      left = open;
    }
  }
}
