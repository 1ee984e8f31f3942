/* channel/fitting.py: _fitted. One CIR at a time, and only the paths that are alive. */
#include <complex.h>

#include "kernels.h"

enum { ROUNDS = 2, SLOTS = 30, MOST_PATHS = 24, TABLE_STEPS = 256, TABLE_REACH = 8 };
enum { TABLE_MIDDLE = TABLE_REACH * TABLE_STEPS, TABLE_SIZE = 2 * TABLE_MIDDLE + 1 };
static const int PEAKS_PER_ROUND[ROUNDS] = {20, 10};

typedef double complex Complex;
typedef double Matrix[SLOTS][2 * SLOTS + 2]; /* with room for right-hand sides */

typedef struct {
  double detection_snr, sure_snr, mismatch, closest, ridge;
} Constants;

typedef struct {
  const Constants *k;
  const double (*table)[TABLE_SIZE];
  const Complex *signal, *slope, *pulse;
  double step, window, noise;
  ptrdiff_t samples;
  double *threshold, *background, *residual, *scratch;
  int count;
  double delay[SLOTS], variance[SLOTS];
  Complex amplitude[SLOTS];
} Model;

static double power(Complex value) { return square(creal(value)) + square(cimag(value)); }

static ptrdiff_t cell_of(const Model *m, double delay) {
  return (ptrdiff_t)within(delay / m->step, 0, m->samples - 2);
}

static double share_of(const Model *m, double delay) { return delay / m->step - cell_of(m, delay); }

static Complex sampled(const Model *m, const Complex *values, double delay) {
  const Complex *before = values + cell_of(m, delay);
  return before[0] + share_of(m, delay) * (before[1] - before[0]);
}

static double merit(const Model *m, ptrdiff_t cell) { return exp(-0.6 * m->background[cell]); }

static void moving_average(const double *values, ptrdiff_t size, ptrdiff_t half, double *means) {
  half = (ptrdiff_t)within(half, 1, size / 2);
  double total = 0;
  for (ptrdiff_t n = 0; n < half; n++) total += values[n] + values[size - 1 - n];
  for (ptrdiff_t n = 0; n < size; n++) {
    total += values[n + half - (n + half >= size) * size] - values[n - half + (n < half) * size];
    means[n] = total * (0.5 / half);
  }
}

/* Leaves the solutions in place of the `sides` columns that follow the square matrix. */
static inline void solve(Matrix a, int size, int sides) {
  const int width = size + sides;
  double lead[2 * SLOTS + 2] = {0};
  for (int i = 0; i < size; i++) {
    int pivot = i;
    for (int row = i + 1; row < size; row++) {
      if (fabs(a[row][i]) > fabs(a[pivot][i])) pivot = row;
    }
    const double scale = 1 / a[pivot][i];
    for (int j = i; j < width; j++) lead[j] = a[pivot][j] * scale;
    for (int j = i; j < width && pivot != i; j++) a[pivot][j] = a[i][j];
    for (int row = 0; row < size; row++) {
      const double factor = a[row][i];
      for (int j = i + 1; j < width; j++) a[row][j] -= factor * lead[j];
    }
    for (int j = i; j < width; j++) a[i][j] = lead[j];
  }
}

/* The table's pulse or one of its derivatives, between all pairs of paths. */
static void overlaps(const Model *m, int derivative, Matrix a) {
  double entry[SLOTS];
  for (int i = 0; i < m->count; i++) entry[i] = rint(m->delay[i] * TABLE_STEPS);
  for (int i = 0; i < m->count; i++) {
    for (int j = 0; j < m->count; j++) {
      int lag = (int)within(entry[i] - entry[j] + TABLE_MIDDLE, 0, TABLE_SIZE - 1);
      a[i][j] = i == j && !derivative ? 1 + m->k->ridge : m->table[derivative][lag];
    }
  }
}

/* `sides` further right-hand sides may follow the signal's two. */
WIDE static void fit_amplitudes(Model *m, Matrix value, int sides) {
  const int n = m->count;
  overlaps(m, 0, value);
  for (int i = 0; i < n; i++) {
    Complex heard = sampled(m, m->signal, m->delay[i]);
    value[i][n] = creal(heard);
    value[i][n + 1] = cimag(heard);
  }
  solve(value, n, 2 + sides);
  for (int i = 0; i < n; i++) m->amplitude[i] = value[i][n] + value[i][n + 1] * I;
}

WIDE static void refine(Model *m, int with_variance) {
  const int n = m->count;
  Matrix value, slope, hessian;
  overlaps(m, 1, slope);
  overlaps(m, 2, hessian);
  for (int i = 0; i < n; i++) {
    for (int j = 0; j < n; j++) value[i][n + 2 + j] = slope[j][i];
  }
  fit_amplitudes(m, value, n);
  for (int i = 0; i < n; i++) {
    const double real = creal(m->amplitude[i]), imaginary = cimag(m->amplitude[i]);
    Complex left = sampled(m, m->slope, m->delay[i]);
    for (int l = 0; l < n; l++) {
      left -= slope[i][l] * m->amplitude[l];
      for (int j = 0; j < n; j++) hessian[i][j] -= slope[i][l] * value[l][n + 2 + j];
    }
    for (int j = 0; j < n; j++) {
      hessian[i][j] *= real * creal(m->amplitude[j]) + imaginary * cimag(m->amplitude[j]);
      hessian[i][n + 1 + j] = i == j;
    }
    hessian[i][i] += 0.1 * power(m->amplitude[i]) + 2 * m->noise;
    hessian[i][n] = real * creal(left) + imaginary * cimag(left);
  }
  solve(hessian, n, 1 + n * with_variance);
  for (int i = 0; i < n; i++) {
    m->delay[i] = within(m->delay[i] + within(hessian[i][n], -0.25, 0.25), 0, m->window);
    m->variance[i] = fabs(hessian[i][n + 1 + i]) / 2;
  }
  fit_amplitudes(m, value, 0);
}

static void add_peaks(Model *m, int most) {
  double scores[SLOTS], *above = m->scratch;
  ptrdiff_t best[SLOTS];
  int found = 0;
  for (ptrdiff_t n = 0; n < m->samples; n++) {
    above[n] = m->residual[n] > m->threshold[n] ? m->residual[n] : 0;
  }
  for (ptrdiff_t n = 1; n < m->samples - 1; n++) {
    if (above[n] > above[n - 1] && above[n] >= above[n + 1]) {
      found = keep_best(above[n] * merit(m, n), n, scores, best, found, most);
    }
  }
  const int known = m->count;
  for (int peak = 0; peak < found; peak++) {
    int is_new = 1;
    for (int i = 0; i < known; i++) {
      is_new &= !(fabs(best[peak] * m->step - m->delay[i]) < m->k->closest);
    }
    if (is_new) m->delay[m->count++] = best[peak] * m->step;
  }
}

static void keep(Model *m, const int *alive) {
  int count = 0;
  for (int i = 0; i < m->count; i++) {
    m->delay[count] = m->delay[i];
    m->variance[count] = m->variance[i];
    m->amplitude[count] = m->amplitude[i];
    count += alive[i];
  }
  m->count = count;
}

static void drop_redundant(Model *m) {
  int alive[SLOTS];
  for (int i = 0; i < m->count; i++) {
    const double own = power(m->amplitude[i]);
    alive[i] = own > 0.8 * m->threshold[cell_of(m, m->delay[i])];
    for (int j = 0; j < m->count; j++) {
      alive[i] &= !(fabs(m->delay[i] - m->delay[j]) < m->k->closest &&
                    power(m->amplitude[j]) > own);
    }
  }
  keep(m, alive);
}

static void drop_premature(Model *m) {
  int alive[SLOTS];
  double onset = INFINITY;
  for (int i = 0; i < m->count; i++) {
    if (power(m->amplitude[i]) / m->noise > m->k->sure_snr) onset = smaller(onset, m->delay[i]);
  }
  for (int i = 0; i < m->count; i++) {
    const double ahead = isinf(onset) ? 0 : onset - m->delay[i];
    alive[i] = ahead < 3 ||
               power(m->amplitude[i]) / m->noise > m->k->detection_snr + 1.5 * log(ahead / 3);
  }
  keep(m, alive);
}

WIDE static void update_residual(Model *m) {
  const ptrdiff_t size = m->samples;
  double *restrict left = m->scratch;
  memcpy(left, m->signal, size * sizeof(Complex));
  for (int i = 0; i < m->count; i++) {
    const double share = share_of(m, m->delay[i]);
    const double real = creal(m->amplitude[i]), imaginary = cimag(m->amplitude[i]);
    const double *restrict early = (const double *)(m->pulse + size - cell_of(m, m->delay[i]));
    for (ptrdiff_t n = 0; n < 2 * size; n += 2) {
      const double a = early[n] + share * (early[n - 2] - early[n]);
      const double b = early[n + 1] + share * (early[n - 1] - early[n + 1]);
      left[n] -= real * a - imaginary * b;
      left[n + 1] -= real * b + imaginary * a;
    }
  }
  for (ptrdiff_t n = 0; n < size; n++) {
    m->residual[n] = square(left[2 * n]) + square(left[2 * n + 1]);
  }
}

static void fit_row(Model *m, int rounds, double *delay, double *std, double *amplitude) {
  const ptrdiff_t size = m->samples, per_pulse = (ptrdiff_t)rint(1 / m->step);
  for (ptrdiff_t n = 0; n < size; n++) {
    m->residual[n] = power(m->signal[n]);
    m->scratch[n] = log(m->residual[n] + m->noise);
  }
  moving_average(m->scratch, size, 5 * per_pulse, m->background);
  moving_average(m->residual, size, 2 * per_pulse, m->threshold);
  for (ptrdiff_t n = 0; n < size; n++) {
    m->threshold[n] = m->k->detection_snr * m->noise + 4 * m->k->mismatch * m->threshold[n];
    if (n > (ptrdiff_t)(m->window / m->step)) m->threshold[n] = INFINITY;
  }
  m->count = 0;
  for (int round = 0; round < rounds; round++) {
    add_peaks(m, PEAKS_PER_ROUND[round]);
    refine(m, 0);
    drop_redundant(m);
    update_residual(m);
  }
  refine(m, 1);
  drop_redundant(m);
  drop_premature(m);

  double scores[MOST_PATHS], earliness[MOST_PATHS], *left = m->scratch;
  ptrdiff_t best[MOST_PATHS], order[MOST_PATHS];
  int found = 0;
  moving_average(m->residual, size, 3 * per_pulse, left);
  for (int i = 0; i < m->count; i++) {
    const ptrdiff_t cell = cell_of(m, m->delay[i]);
    const double share = share_of(m, m->delay[i]);
    const double own = (1 - share) * merit(m, cell) + share * merit(m, cell + 1);
    found = keep_best(power(m->amplitude[i]) * own, i, scores, best, found, MOST_PATHS);
  }
  for (int i = 0; i < found; i++) {
    keep_best(-m->delay[best[i]], best[i], earliness, order, i, found);
  }
  for (int slot = 0; slot < found; slot++) {
    const ptrdiff_t i = order[slot], cell = cell_of(m, m->delay[i]);
    const double share = share_of(m, m->delay[i]);
    const double before = sqrt(4 * left[cell] * exp(m->background[cell]));
    const double after = sqrt(4 * left[cell + 1] * exp(m->background[cell + 1]));
    delay[slot] = m->delay[i];
    std[slot] =
        smaller(sqrt(m->variance[i] * larger(before + share * (after - before), m->noise)), 0.5);
    amplitude[slot] = sqrt(power(m->amplitude[i]));
  }
}

ptrdiff_t fit_paths(const Argument *arguments) {
  const ptrdiff_t rows = arguments[2].size, size = arguments[3].size / 2;
  const int rounds = (int)within(arguments[5].number, 1, ROUNDS);
  if (ROWS(arguments[0], Constants) != 1 || arguments[1].size != 2 * rows * size || size < 4 ||
      arguments[4].size != 3 * TABLE_SIZE || arguments[8].size != 3 * rows * MOST_PATHS) {
    return WRONG_SIZE;
  }
  double *memory = malloc(5 * size * sizeof(double)), *fits = arguments[8].data;
  if (!memory) return OUT_OF_MEMORY;
  Model m = {.k = arguments[0].data, .pulse = arguments[3].data, .table = arguments[4].data,
             .step = arguments[6].number, .window = arguments[7].number, .samples = size,
             .threshold = memory, .background = memory + size, .residual = memory + 2 * size,
             .scratch = memory + 3 * size};
  for (ptrdiff_t row = 0; row < rows; row++, fits += MOST_PATHS) {
    m.signal = (const Complex *)arguments[1].data + row * size;
    m.slope = m.signal + rows * size;
    m.noise = ((const double *)arguments[2].data)[row];
    fit_row(&m, rounds, fits, fits + rows * MOST_PATHS, fits + 2 * rows * MOST_PATHS);
  }
  free(memory);
  return rows;
}
