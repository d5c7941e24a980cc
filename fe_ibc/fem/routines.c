/* What routines.py puts before every C file. */
#include <math.h>
#include <stdint.h>

#define EACH(i, count) for (int64_t i = 0; i < (count); i++)
/* Over the systems s of a node, in vector registers. */
#define SLIPS _Pragma("omp simd") for (int s = 0; s < SYSTEMS; s++)
/* Over the links l of node i. */
#define LINKS for (int64_t l = firsts[i]; l < firsts[i + 1]; l++)

static inline double ratio(double top, double bottom) { return bottom != 0 ? top / bottom : 0; }

static inline double clip(double x, double low, double high) {
  x = x < low ? low : x;
  return x > high ? high : x;
}

static inline double dot(int64_t count, const double *a, const double *b) {
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  EACH(i, count) sum += a[i] * b[i];
  return sum;
}
