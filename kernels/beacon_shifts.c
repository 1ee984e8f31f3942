/* radio_map/beacon_matching.py: _shifts */
#include "kernels.h"

enum { MOST_PATHS = 16, PROPOSALS = 32, STEPS = 2 };

typedef struct {
  double least_std, level_std, path_odds, early, early_cost, first_path_score, first_path_std;
} Constants;

WIDE ptrdiff_t beacon_shifts(const Argument *arguments) {
  const Constants *k = arguments[0].data;
  const ptrdiff_t olds = arguments[1].size / 3, news = arguments[2].size / 3;
  if (ROWS(arguments[0], Constants) != 1 || olds < 1 || olds > MOST_PATHS || news < 1 ||
      news > MOST_PATHS || arguments[3].size != 3 * (PROPOSALS + 1)) {
    return WRONG_SIZE;
  }
  const double *old = arguments[1].data, *old_std = old + olds, *old_level = old_std + olds;
  const double *new = arguments[2].data, *new_std = new + news, *new_level = new_std + news;
  double(*found)[3] = arguments[3].data;

  /* By stored path and then heard one, so that the loops over the latter run in parallel. */
  double gap[MOST_PATHS][MOST_PATHS], variance[MOST_PATHS][MOST_PATHS];
  double peak[MOST_PATHS][MOST_PATHS], heights[PROPOSALS];
  ptrdiff_t best[PROPOSALS + 1];
  int count = 0;
  for (int i = 0; i < news; i++) {
    for (int j = 0; j < olds; j++) {
      gap[j][i] = new[i] - old[j];
      variance[j][i] = square(new_std[i]) + square(old_std[j]) + square(k->least_std);
      double height = k->path_odds * bump(new_level[i] - old_level[j], square(k->level_std)) *
                      exp(smaller(new_level[i], old_level[j]) / 2 + 1);
      peak[j][i] = height * bump(0, variance[j][i]);
      count = keep_best(height, j * MOST_PATHS + i, heights, best, count, PROPOSALS);
    }
  }
  best[count++] = 0;

  for (int row = 0; row < count; row++) {
    double shift = gap[best[row] / MOST_PATHS][best[row] % MOST_PATHS], precision = 0, odds = 1;
    for (int step = 0; step < STEPS; step++) {
      double bumps[MOST_PATHS] = {0}, weights[MOST_PATHS] = {0}, pulls[MOST_PATHS] = {0};
      for (int j = 0; j < olds; j++) {
        for (int i = 0; i < news; i++) {
          double misfit = square(gap[j][i] - shift), scale = 7 * variance[j][i];
          double own = peak[j][i] * square(square(scale / (scale + misfit)));
          double weight = own / (variance[j][i] + misfit * (1.0 / 3));
          bumps[i] += own;
          weights[i] += weight;
          pulls[i] += weight * gap[j][i];
        }
      }
      double pull = 0;
      precision = 0;
      odds = 1;
      for (int i = 0; i < news; i++) {
        precision += weights[i] / (1 + bumps[i]);
        pull += pulls[i] / (1 + bumps[i]);
        odds *= 1 + bumps[i];
      }
      shift = pull / precision;
    }
    int early = 0;
    for (int i = 0; i < news; i++) early += new[i] < shift + old[0] - k->early;
    found[row][0] = shift;
    found[row][1] = 1 / precision;
    found[row][2] = log(odds) - k->early_cost * smaller(early, 2) +
                    k->first_path_score / (1 + square((shift - gap[0][0]) / k->first_path_std));
  }
  return count;
}
