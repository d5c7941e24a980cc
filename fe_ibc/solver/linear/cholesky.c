/* The inner loops of cholesky.py. Dense matrices are stored column by column. */

typedef double lanes __attribute__((vector_size(32), aligned(8)));
#define AT(p) (*(lanes *)(p))
#define WIDE(p) ((lanes){(p)[0], (p)[1], (p)[2], (p)[3]})
#define SUM(x) (x[0] + x[1] + x[2] + x[3])
/* How far beyond the next columns the factor is fetched. The processor's own guess is half as fast. */
#define AHEAD 512

/* For a graph in its order of elimination: each node's parent, and its entries below the diagonal. */
void elimination_tree(
    int64_t count, const int32_t *starts /* count + 1 */, const int32_t *others /* links */,
    int32_t *parents /* count */, int32_t *below /* count */, int32_t *marks /* count */) {
  for (int32_t i = 0; i < count; i++) {
    parents[i] = -1, below[i] = 0, marks[i] = i;
    for (int32_t link = starts[i]; link < starts[i + 1]; link++)
      for (int32_t j = others[link]; j < i && marks[j] != i; j = parents[j]) {
        if (parents[j] < 0) parents[j] = i;
        below[j]++, marks[j] = i;
      }
  }
}

/* Puts the matrix's own entries in a front, and notes the place there of each of its rows. */
void start_front(
    int64_t width, int64_t height, const int32_t *rows /* width + height */,
    const int32_t *order /* unknowns */, const int32_t *rank /* unknowns */,
    const int32_t *starts /* unknowns + 1 */, const int32_t *columns /* entries */,
    const double *values /* entries */, double share, int32_t *places /* unknowns */,
    double *head /* width, width */, double *side /* width, height */) {
  for (int32_t i = 0; i < width + height; i++) places[rows[i]] = i;
  for (int64_t k = 0; k < width; k++)
    for (int32_t e = starts[order[rows[k]]]; e < starts[order[rows[k]] + 1]; e++) {
      if (rank[columns[e]] < rows[k] || values[e] == 0) continue;
      int64_t i = places[rank[columns[e]]];
      *(i < width ? head + k * width + i : side + k * height + i - width) = share * values[e];
    }
}

/* Keeps the lower triangle of what an elimination has left, in blocks of three rows. */
void keep_update(
    int64_t size, const double *tail /* size, size */,
    double *restrict update /* size * (size + 3) // 2 */) {
  EACH(k, size)
    for (int64_t i = k - k % 3; i < size; i++) *update++ = tail[k * size + i];
}

/* Adds it to the parent's front. */
void add_update(
    int64_t size, const int32_t *at /* size */, const double *update /* size * (size + 3) // 2 */,
    int64_t width, int64_t height, double *head /* width, width */, double *side /* width, height */,
    double *tail /* height, height */) {
  int64_t split = 0;
  while (split < size && at[split] < width) split++;
  for (int64_t k = 0; k < size; k++) {
    int64_t j = at[k], i = k - k % 3;
    const double *from = update - i;
    update += size - i;
    for (; i < split; i++) head[j * width + at[i]] += from[i];
    double *to = (j < width ? side + j * height : tail + (j - width) * height) - width;
    for (; i < size; i += 3)
      for (int c = 0; c < 3; c++) to[at[i] + c] += from[i + c];
  }
}

/* Each three columns are stored from the top of their diagonal block, whose diagonal is inverted. */
void pack(
    int64_t width, int64_t height, const double *head /* width, width */,
    const double *side /* width, height */, float *to /* width * height + width * (width + 3) // 2 */) {
  for (int64_t k = 0; k < width; k++) {
    for (int64_t i = k - k % 3; i < width; i++)
      *to++ = i == k ? 1 / head[k * width + i] : i < k ? 0 : head[k * width + i];
    for (int64_t i = 0; i < height; i++) *to++ = side[k * height + i];
  }
}

/* `fronts` has four numbers for each: its width, its rows, and where those and its factor start. */
void forward(
    int64_t count, const int64_t *fronts /* count, 4 */, const int32_t *rows /* all_rows */,
    const float *factor /* entries */, double *x /* unknowns */, double *work /* unknowns */) {
  for (const int64_t *front = fronts; front < fronts + 4 * count; front += 4) {
    const int32_t *at = rows + front[2];
    const float *a = factor + front[3];
    for (int64_t i = 0; i < front[1]; i++) work[i] = x[at[i]];
    for (int64_t k = 0, n = front[1]; k < front[0]; k += 3, a += 3 * n, n -= 3) {
      const float *b = a + n, *c = b + n;
      double *t = work + k;
      double u = t[0] *= a[0], v = t[1] = (t[1] - a[1] * u) * b[1];
      double w = t[2] = (t[2] - a[2] * u - b[2] * v) * c[2];
      int64_t i = 3;
      for (; i + 8 <= n; i += 8) {
        __builtin_prefetch(a + 3 * (n + i) + AHEAD), __builtin_prefetch(a + 3 * (n + i) + AHEAD + 12);
        for (int64_t j = i; j < i + 8; j += 4)
          AT(t + j) -= WIDE(a + j) * u + WIDE(b + j) * v + WIDE(c + j) * w;
      }
      for (; i < n; i++) t[i] -= a[i] * u + b[i] * v + c[i] * w;
    }
    for (int64_t i = 0; i < front[1]; i++) x[at[i]] = work[i];
  }
}

void backward(
    int64_t count, const int64_t *fronts /* count, 4 */, const int32_t *rows /* all_rows */,
    const float *factor /* entries */, double *x /* unknowns */, double *work /* unknowns */) {
  for (const int64_t *front = fronts + 4 * (count - 1); front >= fronts; front -= 4) {
    const int32_t *at = rows + front[2];
    for (int64_t i = 0; i < front[1]; i++) work[i] = x[at[i]];
    for (int64_t k = front[0] - 3; k >= 0; k -= 3) {
      int64_t n = front[1] - k;
      const float *a = factor + front[3] + k * front[1] - k * (k - 3) / 2, *b = a + n, *c = b + n;
      double *t = work + k;
      lanes sums[3] = {0};
      int64_t i = 3;
      for (; i + 8 <= n; i += 8) {
        __builtin_prefetch(a - 3 * i - AHEAD), __builtin_prefetch(a - 3 * i - AHEAD + 12);
        for (int s = 0; s < 3; s++)
          sums[s] += WIDE(a + s * n + i) * AT(t + i) + WIDE(a + s * n + i + 4) * AT(t + i + 4);
      }
      double u = SUM(sums[0]), v = SUM(sums[1]), w = SUM(sums[2]);
      for (; i < n; i++) u += a[i] * t[i], v += b[i] * t[i], w += c[i] * t[i];
      t[2] = (t[2] - w) * c[2];
      t[1] = (t[1] - v - b[2] * t[2]) * b[1];
      t[0] = (t[0] - u - a[1] * t[1] - a[2] * t[2]) * a[0];
    }
    for (int64_t i = 0; i < front[0]; i++) x[at[i]] = work[i];
  }
}
