/* tracking/correction.py: _Quadrature */
#include "kernels.h"

enum { SIZE = 19, BIAS = 6, BIASES = 6, DISPLACEMENT = 17 };

/* In units of the prior's spread, the grid lies at `mean` and has the axes `frame`. */
typedef struct {
  double reach, zoom, evidence, dimensions;
  double centre[3], root[3][3], gain[SIZE][3], mean[3], frame[3][3];
} State;

/* Returns whether the matrix, with `added` on its diagonal, is positive definite. */
static int cholesky(double matrix[3][3], double added, int count, double root[3][3]) {
  memset(root, 0, 9 * sizeof(double));
  for (int i = 0; i < count; i++) {
    for (int j = 0; j <= i; j++) {
      double rest = matrix[i][j] + (i == j) * added;
      for (int n = 0; n < j; n++) rest -= root[i][n] * root[j][n];
      if (i == j && !(rest > 0)) return 0;
      root[i][j] = i == j ? sqrt(rest) : rest / root[j][j];
    }
  }
  return 1;
}

/* One axis of the apparent position, of a state whose entries lie `stride` apart. */
static double apparent(const double *values, int stride, const double *scale, int axis) {
  double sum = values[axis * stride] + (axis < 2 ? values[(DISPLACEMENT + axis) * stride] : 0);
  for (int n = 0; n < BIASES; n++) sum += scale[axis * BIASES + n] * values[(BIAS + n) * stride];
  return sum;
}

static void node_of(const State *state, const double *cell, double *node) {
  for (int i = 0; i < 3; i++) {
    node[i] = state->mean[i];
    for (int j = 0; j <= i; j++) node[i] += state->frame[i][j] * cell[j];
  }
}

/* Returns whether the prior has a spread. */
ptrdiff_t quadrature_prior(const Argument *arguments) {
  const double *mean = arguments[0].data, *covariance = arguments[1].data;
  const double *scale = arguments[2].data;
  const int count = (int)within(arguments[3].number, 1, 3);
  State *state = arguments[4].data;
  if (arguments[0].size != SIZE || arguments[1].size != SIZE * SIZE ||
      arguments[2].size != 3 * BIASES || ROWS(arguments[4], State) != 1) {
    return WRONG_SIZE;
  }
  *state = (State){.zoom = 1, .dimensions = count};
  double prior[3][3];
  for (int i = 0; i < 3; i++) state->centre[i] = apparent(mean, 1, scale, i);
  for (int i = 0; i < count; i++) {
    for (int s = 0; s < SIZE; s++) state->gain[s][i] = apparent(covariance + s * SIZE, 1, scale, i);
    for (int j = 0; j < count; j++) prior[j][i] = apparent(&state->gain[0][i], 3, scale, j);
    state->reach = larger(state->reach, sqrt(prior[i][i] + 1e-8));
    state->frame[i][i] = 1;
  }
  if (!cholesky(prior, 1e-8, count, state->root)) return 0;
  for (int s = 0; s < SIZE; s++) {
    for (int i = 0; i < count; i++) {
      for (int j = 0; j < i; j++) state->gain[s][i] -= state->root[i][j] * state->gain[s][j];
      state->gain[s][i] /= state->root[i][i];
    }
  }
  return 1;
}

ptrdiff_t quadrature_points(const Argument *arguments) {
  const State *state = arguments[0].data;
  const double(*grid)[3] = arguments[1].data;
  double(*points)[3] = arguments[2].data, node[3];
  if (ROWS(arguments[0], State) != 1 || arguments[1].size != arguments[2].size) return WRONG_SIZE;
  for (int n = 0; n < arguments[1].size / 3; n++) {
    node_of(state, grid[n], node);
    for (int i = 0; i < 3; i++) {
      points[n][i] = state->centre[i];
      for (int j = 0; j <= i; j++) points[n][i] += state->root[i][j] * node[j];
    }
  }
  return 0;
}

/* Returns the log of the sum of the weights. */
static double moments(const State *state, const double (*grid)[3], const double *log_value,
                      int nodes, double worth, double *mean, double covariance[3][3]) {
  double node[3], highest = -INFINITY, total = 0;
  for (int n = 0; n < nodes; n++) {
    node_of(state, grid[n], node);
    const double squares = square(node[0]) + square(node[1]) + square(node[2]);
    const double own = worth * log_value[n] - squares / 2;
    /* West's running moments, with the weights kept relative to the highest so far. */
    const double faded = own > highest ? exp(highest - own) : 1;
    const double weight = own > highest ? 1 : exp(own - highest), before = faded * total;
    const double gap[3] = {node[0] - mean[0], node[1] - mean[1], node[2] - mean[2]};
    highest = larger(highest, own);
    total = before + weight;
    for (int i = 0; i < 3; i++) {
      mean[i] += weight / total * gap[i];
      for (int j = 0; j < 3; j++) {
        covariance[i][j] = before / total * (covariance[i][j] + weight / total * gap[i] * gap[j]);
      }
    }
  }
  return highest + log(total);
}

/* Returns whether the grid has resolved the posterior; if not, the state has a finer one. */
ptrdiff_t quadrature_posterior(const Argument *arguments) {
  State *state = arguments[0].data;
  const double worth = arguments[3].number, step = arguments[4].number;
  double *result = arguments[6].data, (*spread)[SIZE] = arguments[7].data;
  if (ROWS(arguments[0], State) != 1 || arguments[1].size != 3 * arguments[2].size ||
      arguments[6].size != SIZE || arguments[7].size != SIZE * SIZE) {
    return WRONG_SIZE;
  }
  const int count = (int)within(state->dimensions, 1, 3);
  double mean[3] = {0}, covariance[3][3] = {{0}}, change[3][3] = {{0}}, wider[3][3], root[3][3];
  state->evidence = moments(state, arguments[1].data, arguments[2].data, arguments[2].size, worth,
                            mean, covariance);
  for (int i = 0; i < count; i++) {
    state->evidence += log(step * state->frame[i][i] / sqrt(2 * M_PI));
    for (int j = 0; j < count; j++) {
      double cell = 0;
      for (int n = 0; n < count; n++) cell += step * step * state->frame[i][n] * state->frame[j][n];
      change[i][j] = covariance[i][j] + 1e-4 * cell - (i == j);
      wider[i][j] = covariance[i][j] + cell / 2;
    }
  }
  for (int s = 0; s < SIZE; s++) {
    double row[3] = {0};
    for (int i = 0; i < 3; i++) {
      result[s] += state->gain[s][i] * mean[i];
      for (int j = 0; j < 3; j++) row[j] += state->gain[s][i] * change[i][j];
    }
    for (int t = 0; t <= s; t++) {
      const double *gain = state->gain[t], before = (spread[s][t] + spread[t][s]) / 2;
      spread[s][t] = spread[t][s] = before + row[0] * gain[0] + row[1] * gain[1] + row[2] * gain[2];
    }
  }
  if (cholesky(covariance, -arguments[5].number * step * step, count, root)) return 1;
  memcpy(state->mean, mean, sizeof mean);
  cholesky(wider, 0, count, state->frame);
  state->zoom = larger(state->frame[0][0], larger(state->frame[1][1], state->frame[2][2]));
  return 0;
}
