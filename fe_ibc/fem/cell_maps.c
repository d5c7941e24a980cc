/* The loops of cell_maps.py, for cells of NODES nodes and POINTS points. A node has WIDTH values,
   and a point has ROWS weights for each node: those of its value, or of its three derivatives.
   There is a table of weights for each cell, or one for all. */

void to_points(
    int64_t cells, const int32_t *nodes /* cells, NODES */, int64_t tables,
    const double *weights /* tables, NODES, POINTS, ROWS */, const double *field /* reached, WIDTH */,
    double *restrict values /* cells * POINTS, WIDTH, ROWS */) {
  for (int64_t c = 0; c < cells; c++, nodes += NODES, weights += (tables > 1) * NODES * POINTS * ROWS) {
    double own[WIDTH][NODES];
    for (int n = 0; n < NODES; n++)
      for (int i = 0; i < WIDTH; i++) own[i][n] = field[(int64_t)nodes[n] * WIDTH + i];
    for (int i = 0; i < WIDTH; i++) {
      double sums[POINTS * ROWS] = {0};
      for (int n = 0; n < NODES; n++)
#pragma omp simd
        for (int k = 0; k < POINTS * ROWS; k++) sums[k] += weights[n * POINTS * ROWS + k] * own[i][n];
      for (int q = 0; q < POINTS; q++)
        for (int j = 0; j < ROWS; j++) values[(q * WIDTH + i) * ROWS + j] = sums[q * ROWS + j];
    }
    values += POINTS * WIDTH * ROWS;
  }
}

void to_nodes(
    int64_t cells, const int32_t *nodes /* cells, NODES */, int64_t tables,
    const double *weights /* tables, NODES, POINTS, ROWS */,
    const double *values /* cells * POINTS, WIDTH, ROWS */, const double *volumes /* cells * POINTS */,
    double *restrict field /* reached, WIDTH */) {
  for (int64_t c = 0; c < cells; c++, nodes += NODES, weights += (tables > 1) * NODES * POINTS * ROWS) {
    double own[WIDTH][POINTS * ROWS];
    for (int q = 0; q < POINTS; q++, volumes++)
      for (int i = 0; i < WIDTH; i++)
        for (int j = 0; j < ROWS; j++) own[i][q * ROWS + j] = *values++ * *volumes;
    for (int n = 0; n < NODES; n++)
      for (int i = 0; i < WIDTH; i++) {
        double sum = 0;
#pragma omp simd reduction(+ : sum)
        for (int k = 0; k < POINTS * ROWS; k++) sum += weights[n * POINTS * ROWS + k] * own[i][k];
        field[(int64_t)nodes[n] * WIDTH + i] += sum;
      }
  }
}
