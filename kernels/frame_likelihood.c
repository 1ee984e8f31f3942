/* radio_map/likelihood.py: _plain */
#include "kernels.h"

enum { TIMES = 12, PROPOSALS = 8, VOTE_WIDTH = 5, MOST_CELLS = 2048 };
#define EACH_TIME for (int t = 0; t < TIMES; t++)

typedef struct {
  double fading_std, sight_std, detour, too_early, untimed, emission_step, wrong_timing, wrong_cir;
  double first_path_spread, gate, vote_step, vote_reach, vote_std, vote_kernel[VOTE_WIDTH];
} Constants;

typedef struct {
  double x, y, blur, mapped, usual_paths;
} Query;

typedef struct {
  double observer, x, y, z, weight, level, variance;
} Echo;

typedef struct {
  double x, y, z, changed, expected_paths, sight, sight_variance;
} Observer;

typedef struct {
  int image;
  double x, y, distance;
} Source;

typedef struct {
  int link, path, ends_path;
  int image; /* -1 for the observer itself, whose pair ends its link */
  double x, y, distance, excess, height, variance, rough;
  double share; /* in what all paths change by */
  double peak, scale, residual;
} Pair;

typedef struct {
  const Observer *observer;
  int is_timed;
  double base, kernel[2 * TIMES - 1], ratio[TIMES];
} Link;

static inline double time_at(const Constants *k, int t) {
  return (t - (TIMES - 1) / 2.0) * k->emission_step;
}

static inline double bump_of(const Pair *pair, double residual) {
  return pair->peak * square(square(1 / (1 + square(residual) * pair->scale)));
}

/* `group` is an untimed link, or -1 for all the timed ones. */
static inline int is_in(const Pair *pair, const Link *links, int group) {
  return group < 0 ? links[pair->link].is_timed : pair->link == group;
}

static int propose(const Constants *k, const Pair *pairs, int count, const Link *links, int group,
                   double *proposals) {
  const Pair *highest = NULL;
  for (const Pair *p = pairs; p < pairs + count; p++) {
    if (is_in(p, links, group) && (!highest || p->height > highest->height)) highest = p;
  }
  if (!highest) return 0;
  const double start = highest->excess - k->vote_reach;
  double votes[MOST_CELLS + VOTE_WIDTH] = {0}, scores[PROPOSALS];
  int low = MOST_CELLS, high = 0, found = 0;
  for (const Pair *p = pairs; p < pairs + count; p++) {
    if (!is_in(p, links, group)) continue;
    const double place = within(p->excess - start, 0, 2 * k->vote_reach) / k->vote_step + 0.5;
    const int cell = (int)within(place, 0, MOST_CELLS - 1);
    const double vote = log(1 + 2 * p->height);
    for (int n = 0; n < VOTE_WIDTH; n++) votes[cell + n] += vote * k->vote_kernel[n];
    low = cell < low ? cell : low;
    high = cell > high ? cell : high;
  }
  ptrdiff_t peaks[PROPOSALS];
  for (int n = low + 1; n < high + VOTE_WIDTH - 1; n++) {
    if (votes[n] > votes[n - 1] && votes[n] >= votes[n + 1]) {
      found = keep_best(votes[n], n, scores, peaks, found, PROPOSALS);
    }
  }
  for (int n = 0; n < PROPOSALS; n++) {
    proposals[n] = found ? start + k->vote_step * (peaks[n < found ? n : 0] - VOTE_WIDTH / 2) : 0;
  }
  return found;
}

WIDE static void remove_emission(const Constants *k, Pair *pairs, int count, const Link *links,
                                 int group) {
  double proposals[PROPOSALS], score[PROPOSALS] = {0}, odds[PROPOSALS];
  double total[PROPOSALS] = {0}, weight[PROPOSALS] = {0}, pull[PROPOSALS] = {0};
  double all_weight[PROPOSALS] = {0}, all_pull[PROPOSALS] = {0};
  if (!propose(k, pairs, count, links, group, proposals)) return;
  for (int n = 0; n < PROPOSALS; n++) odds[n] = 1;
  for (const Pair *p = pairs; p < pairs + count; p++) {
    if (!is_in(p, links, group)) continue;
    const double precision = 1 / p->rough, peak = p->height * 0.385 * sqrt(precision);
    for (int n = 0; n < PROPOSALS; n++) {
      const double misfit = square(p->excess - proposals[n]) * precision * (1.0 / 7);
      const double own = peak * square(square(1 / (1 + misfit)));
      total[n] += own;
      weight[n] += own * precision;
      pull[n] += own * precision * p->excess;
    }
    for (int n = 0; n < PROPOSALS && p->ends_path; n++) {
      odds[n] *= 1 + total[n];
      all_weight[n] += weight[n] / (1 + total[n]);
      all_pull[n] += pull[n] / (1 + total[n]);
      total[n] = weight[n] = pull[n] = 0;
    }
    for (int n = 0; n < PROPOSALS && p->image < 0; n++) {
      score[n] += log(odds[n]);
      odds[n] = 1;
    }
  }
  int best = 0;
  for (int n = 1; n < PROPOSALS; n++) best = score[n] > score[best] ? n : best;
  for (Pair *p = pairs; p < pairs + count; p++) {
    if (is_in(p, links, group)) p->excess -= all_pull[best] / all_weight[best];
  }
}

/* Fills each link's `ratio` and `emission`, up to a factor, and returns the log likelihood. */
WIDE static double at_place(const Constants *k, Pair *pairs, int count, Link *links, int link_count,
                            const double *offset, double *emission) {
  const double squares = square(offset[0]) + square(offset[1]);
  const double prior = k->emission_step / k->first_path_spread;
  double common = 0, times[TIMES], intensity[TIMES], echoes[TIMES], joint[TIMES];
  for (Pair *p = pairs; p < pairs + count; p++) {
    const double towards = p->x * offset[0] + p->y * offset[1];
    const double change = sqrt(square(p->distance) - 2 * towards + squares) - p->distance;
    p->residual = p->excess - change;
    common += p->share * change;
  }
  EACH_TIME times[t] = time_at(k, t) - common, intensity[t] = echoes[t] = joint[t] = 1;
  for (const Pair *p = pairs; p < pairs + count; p++) {
    if (p->image >= 0) {
      EACH_TIME intensity[t] += bump_of(p, p->residual - times[t]);
      if (p->ends_path) EACH_TIME echoes[t] *= intensity[t], intensity[t] = 1;
      continue;
    }
    Link *link = links + p->link;
    const double sight = link->observer->sight, changed = link->observer->changed;
    const double steepness = 2 * sqrt(p->scale), base = (1 - changed) * link->base;
    double ratio[TIMES];
    EACH_TIME {
      const double late = p->residual - times[t], lead = late * steepness + 1.5;
      const double step = lead / sqrt(sqrt(2 + square(square(lead))));
      const double in_time = (1 + k->too_early + (1 - k->too_early) * step) / 2;
      const double detour = k->detour / square(k->detour + (late + fabs(late)) / 2);
      const double alone = sight * bump_of(p, late) + (1 - sight) * in_time * detour;
      ratio[t] = base * in_time * echoes[t] + changed * k->first_path_spread * alone;
      echoes[t] = 1;
    }
    memcpy(link->ratio, ratio, sizeof ratio);
  }

  double log_value = 0, sum = 0;
  int any_timed = 0;
  for (const Link *link = links; link < links + link_count; link++) {
    double any_time = 0, together[TIMES];
    EACH_TIME any_time += prior * link->ratio[t];
    if (!link->is_timed) {
      log_value += log(any_time + k->wrong_cir);
      continue;
    }
    EACH_TIME together[t] = k->wrong_timing * any_time + k->wrong_cir;
    for (int arrival = 0; arrival < TIMES; arrival++) {
      EACH_TIME together[t] += link->kernel[TIMES - 1 - arrival + t] * link->ratio[arrival];
    }
    any_timed = 1;
    sum = 0;
    EACH_TIME joint[t] *= together[t];
    EACH_TIME sum += joint[t];
    if (sum > 1e100 || sum < 1e-100) {
      EACH_TIME joint[t] /= sum;
      log_value += log(sum);
      sum = 1;
    }
  }
  memcpy(emission, joint, sizeof joint);
  for (Pair *p = pairs; p < pairs + count; p++) p->residual += common;
  return any_timed ? log_value + log(prior * sum) : log_value;
}

static int likeliest_arrival(const Link *link, const double *emission) {
  int best = 0;
  double most = 0;
  for (int arrival = 0; arrival < TIMES; arrival++) {
    double odds = !link->is_timed;
    if (link->is_timed) EACH_TIME odds += emission[t] * link->kernel[TIMES - 1 - arrival + t];
    odds *= link->ratio[arrival];
    if (odds > most) most = odds, best = arrival;
  }
  return best;
}

static void add_gains(const Constants *k, const Pair *pairs, int count, const Link *links,
                      const double *emission, double *gain) {
  double total = 1, time = 0;
  for (const Pair *p = pairs, *start = pairs; p < pairs + count; p++) {
    if (p == pairs || p[-1].image < 0) {
      time = time_at(k, likeliest_arrival(links + p->link, emission));
    }
    total += bump_of(p, p->residual - time);
    for (; p->ends_path && start <= p; start++) {
      if (start->image < 0) continue;
      gain[start->image] += log(total / (total - bump_of(start, start->residual - time)));
    }
    if (p->ends_path) total = 1;
  }
}

static Source source_at(const Query *query, int image, const double *place) {
  const double x = place[0] - query->x, y = place[1] - query->y;
  return (Source){image, x, y, sqrt(x * x + y * y + square(place[2]) + 1e-4)};
}

static inline void pair_up(Pair *pair, int link, int path, const Source *source, double length,
                           double height, double variance) {
  pair->link = link, pair->path = path, pair->image = source->image;
  pair->x = source->x, pair->y = source->y, pair->distance = source->distance;
  pair->excess = length - source->distance, pair->height = height, pair->variance = variance;
}

static void mark_path_ends(Pair *pairs, int count) {
  for (Pair *p = pairs; p < pairs + count; p++) {
    p->ends_path = p->image < 0 || p[1].image < 0 || p[1].path != p->path;
  }
}

/* Returns how many pairs it has made. */
static ptrdiff_t make_pairs(const Argument *arguments, double reach, Pair *pairs, Link *links,
                            Source *own) {
  const Constants *k = arguments[0].data;
  const Query *query = arguments[5].data;
  const Echo *echoes = arguments[3].data;
  const int paths = arguments[1].size / 5, link_count = arguments[2].size / 4;
  const double *length = arguments[1].data, *std = length + paths, *level = std + paths;
  const double *usual = level + paths, *unexplained = usual + paths;
  const double *column = arguments[2].data, *timing = column + link_count;
  const double *counts = timing + link_count;
  double *gain = arguments[8].data;
  const double by_level = 1 / (7 * square(k->fading_std));
  Pair *next = pairs;
  for (int l = 0, path = 0; l < link_count; l++) {
    if (!(column[l] >= 0 && column[l] < ROWS(arguments[4], Observer) && counts[l] >= 1 &&
          path + counts[l] <= paths)) {
      return WRONG_SIZE;
    }
    const Observer *observer = (const Observer *)arguments[4].data + (int)column[l];
    Link *link = links + l;
    link->observer = observer;
    link->is_timed = timing[l] < k->untimed;
    link->base = exp(query->usual_paths - observer->expected_paths);
    for (int gap = 0; gap < TIMES && link->is_timed; gap++) {
      const double step = k->emission_step / timing[l];
      link->kernel[TIMES - 1 - gap] = link->kernel[TIMES - 1 + gap] =
          exp(-0.5 * square(gap * step)) * step / sqrt(2 * M_PI);
    }
    int images = 0;
    for (int image = 0; image < ROWS(arguments[3], Echo); image++) {
      if (echoes[image].observer != column[l]) continue;
      own[images++] = source_at(query, image, &echoes[image].x);
      if (arguments[8].size) gain[image] = 0;
    }
    Pair *first_pair = next;
    const int first = path;
    for (; path < first + (int)counts[l]; path++) {
      const double clutter = query->mapped * unexplained[path] + (1 - query->mapped) * usual[path];
      const double peak = bump(0, square(k->fading_std)) / clutter;
      link->base *= clutter / usual[path];
      for (int n = 0; n < images; n++) {
        const Echo *echo = echoes + own[n].image;
        const double fading = square(square(1 / (1 + square(level[path] - echo->level) * by_level)));
        pair_up(next++, l, path, own + n, length[path], echo->weight * peak * fading,
                echo->variance + square(std[path]));
      }
    }
    const Source itself = source_at(query, -1, &observer->x);
    pair_up(next++, l, first, &itself, length[first],
            observer->changed * observer->sight * k->first_path_spread,
            observer->sight_variance + square(k->sight_std) + square(std[first]));
    const double doubt = (link->is_timed ? square(timing[l]) : 0) + square(k->vote_std);
    for (Pair *p = first_pair; p < next; p++) p->rough = p->variance + doubt + square(reach) / 8;
  }
  return next - pairs;
}

static int keep_near(Pair *pairs, int count, double gate, double blur) {
  int kept = 0;
  double total = 0;
  for (int n = 0; n < count; n++) {
    if (!(fabs(pairs[n].excess) < gate) && pairs[n].image >= 0) continue;
    Pair *p = pairs + kept++;
    *p = pairs[n];
    total += p->share = log(1 + p->height);
    p->scale = 1 / (7 * (p->variance + square(blur)));
    p->peak = (p->image < 0 ? 1 : p->height) * bump(0, p->variance + square(blur));
  }
  for (int n = 0; n < kept; n++) pairs[n].share /= total;
  return kept;
}

ptrdiff_t frame_likelihood(const Argument *arguments) {
  const Constants *k = arguments[0].data;
  const ptrdiff_t paths = arguments[1].size / 5, link_count = arguments[2].size / 4;
  const ptrdiff_t echoes = ROWS(arguments[3], Echo), places = arguments[7].size;
  if (ROWS(arguments[0], Constants) != 1 || ROWS(arguments[5], Query) != 1 || link_count < 1 ||
      arguments[6].size != 2 * places || (arguments[8].size && arguments[8].size != echoes)) {
    return WRONG_SIZE;
  }
  const double(*offsets)[2] = arguments[6].data;
  double *log_value = arguments[7].data, reach = 0, emission[TIMES];
  for (int n = 0; n < places; n++) {
    reach = larger(reach, square(offsets[n][0]) + square(offsets[n][1]));
  }
  reach = sqrt(reach);

  Pair *pairs = malloc((paths * echoes + link_count) * sizeof(Pair));
  Link *links = malloc(link_count * sizeof(Link));
  Source *own = malloc((echoes + 1) * sizeof(Source));
  ptrdiff_t count =
      pairs && links && own ? make_pairs(arguments, reach, pairs, links, own) : OUT_OF_MEMORY;
  if (count > 0) {
    mark_path_ends(pairs, count);
    for (int group = -1; group < link_count; group++) {
      if (group < 0 || !links[group].is_timed) remove_emission(k, pairs, count, links, group);
    }
    count = keep_near(pairs, count, k->gate + reach, ((const Query *)arguments[5].data)->blur);
    mark_path_ends(pairs, count);
    for (int n = 0; n < places; n++) {
      log_value[n] = at_place(k, pairs, count, links, link_count, offsets[n], emission);
      if (!n && arguments[8].size) add_gains(k, pairs, count, links, emission, arguments[8].data);
    }
  }
  free(pairs);
  free(links);
  free(own);
  return count;
}
