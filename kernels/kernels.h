/* The compiled kernels. Each repeats one NumPy function, named in its file, which says what the
 * numbers mean. test/test_kernels.py holds the two to the same results. */
#ifndef DELAY_RANGING_KERNELS_H
#define DELAY_RANGING_KERNELS_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* A contiguous array of `size` entries, or a single `number`. */
typedef struct {
  void *data;
  ptrdiff_t size;
  double number;
} Argument;

enum { OUT_OF_MEMORY = -1, WRONG_SIZE = -2 };

/* They return a count, or one of the errors above. */
ptrdiff_t frame_likelihood(const Argument *arguments);
ptrdiff_t beacon_shifts(const Argument *arguments);
ptrdiff_t fit_paths(const Argument *arguments);
ptrdiff_t noise_power(const Argument *arguments);
ptrdiff_t quadrature_prior(const Argument *arguments);
ptrdiff_t quadrature_points(const Argument *arguments);
ptrdiff_t quadrature_posterior(const Argument *arguments);

/* A second copy for processors with wide registers, chosen when the module is loaded. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define WIDE __attribute__((target_clones("avx2", "default")))
#else
#define WIDE
#endif

#define ROWS(argument, type) ((argument).size * (ptrdiff_t)sizeof(double) / (ptrdiff_t)sizeof(type))

static inline double square(double value) { return value * value; }
static inline double larger(double a, double b) { return a > b ? a : b; }
static inline double smaller(double a, double b) { return a < b ? a : b; }

/* NaN gives `low`, so that the result can serve as an index. */
static inline double within(double value, double low, double high) {
  return smaller(larger(value, low), high);
}

/* radio_map/path_model.py: bump */
static inline double bump(double residual, double variance) {
  return 0.385 / sqrt(variance) * square(square(1 / (1 + square(residual) / (7 * variance))));
}

/* Keeps the `most` highest scores in falling order, the earlier of equals first. */
static inline int keep_best(double score, ptrdiff_t index, double *scores, ptrdiff_t *indices,
                            int count, int most) {
  if (count == most && !(score > scores[most - 1])) return count;
  int place = count < most ? count++ : most - 1;
  for (; place > 0 && score > scores[place - 1]; place--) {
    scores[place] = scores[place - 1];
    indices[place] = indices[place - 1];
  }
  scores[place] = score;
  indices[place] = index;
  return count;
}

#endif
