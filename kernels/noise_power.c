/* channel/baseband.py: Baseband._noise_power, for complex taps */
#include "kernels.h"

typedef struct {
  double span, per_pulse, lead_in, dynamic_range;
} Constants;

static void running_mean(const double *values, int count, int span, double *sums, double *means) {
  sums[0] = 0;
  for (int n = 0; n < count; n++) sums[n + 1] = sums[n] + values[n];
  for (int n = 0; n + span <= count; n++) means[n] = (sums[n + span] - sums[n]) * (1.0 / span);
}

static double noise_of(const Constants *k, const double (*taps)[2], int count, double outside,
                       double *scratch) {
  const int span = k->span, per_pulse = k->per_pulse, stretches = count - span + 1;
  double *power = scratch, *means = power + count, *in_band = means + count;
  double *sums = in_band + count, total = 0, peak = 0, lead_in = 0, onset = 0;
  for (int n = 0; n < count; n++) {
    total += power[n] = square(taps[n][0]) + square(taps[n][1]);
    peak = larger(peak, power[n]);
    lead_in += n < k->lead_in ? power[n] / smaller(k->lead_in, count) : 0;
  }
  running_mean(power, count, span, sums, means);
  double quietest = total / count;
  for (int n = 0; n < stretches; n++) {
    means[n] = means[n] > 0 ? means[n] : INFINITY;
    quietest = smaller(quietest, means[n]);
    onset = n < span / 2 ? larger(onset, means[n]) : onset;
  }
  if (per_pulse > 1) {
    for (int n = 0; n + per_pulse <= count; n++) {
      double real = 0, imaginary = 0;
      for (int m = n; m < n + per_pulse; m++) real += taps[m][0], imaginary += taps[m][1];
      power[n] = (square(real) + square(imaginary)) / per_pulse;
    }
    running_mean(power, count - per_pulse + 1, span - per_pulse + 1, sums, in_band);
  }
  double quiet = 0, noise = 0, filtered = 0;
  for (int n = 0; n < stretches; n++) {
    if (!(means[n] <= (1 + 10 / sqrt(span)) * quietest)) continue;
    quiet++;
    noise += means[n];
    filtered += per_pulse > 1 ? in_band[n] : 0;
  }
  quiet = larger(quiet, 1);
  noise /= quiet;
  noise += 1.5 * larger(filtered / quiet - noise - noise / sqrt(2 * (quiet + span)), 0);
  const double silence = larger(larger(lead_in, outside), noise / 30);
  if (onset > 10 * silence && lead_in > 0 && noise > 3 * silence) noise = silence;
  return larger(noise, k->dynamic_range * peak);
}

/* Replaces each row's power outside the band by its noise. */
ptrdiff_t noise_power(const Argument *arguments) {
  const Constants *k = arguments[0].data;
  const ptrdiff_t rows = arguments[2].size, count = rows ? arguments[1].size / rows : 0;
  if (ROWS(arguments[0], Constants) != 1 || arguments[1].size != rows * count ||
      !(k->span >= 1 && k->span <= count && k->per_pulse <= k->span)) {
    return WRONG_SIZE;
  }
  const double(*taps)[2] = arguments[1].data;
  double *noise = arguments[2].data, *scratch = malloc((4 * count + 1) * sizeof(double));
  if (!scratch) return OUT_OF_MEMORY;
  for (ptrdiff_t row = 0; row < rows; row++) {
    noise[row] = noise_of(k, taps + row * count, count, noise[row], scratch);
  }
  free(scratch);
  return rows;
}
