/* The F test's tail. Loading SciPy for it would take a sixth of a large screen's time. */
#include "kernels.h"

/* A few units in float64's last place, within which the fraction may waver for ever. */
static const double SETTLED = 1e-15;
/* It takes about the root of a or b in terms, so this only ends a fraction that never settles. */
static const double MOST_TERMS = 1e5;

/* ln I_x(a, b) less ln(1 / B(a, b)), by the continued fraction (DLMF 8.17.22), for an x below
   the mean. Numerators and denominators run forwards, rescaled at every step. */
static double log_fraction(double a, double b, double x, double y) {
    double top_before = 1, bottom_before = 0, top = 1;
    for (double m = 0; m < MOST_TERMS; m++) {
        const double at = a + 2 * m, scale = x / (at * (at + 1) * (at + 2));
        const double odd = -(a + m) * (a + b + m) * (at + 2) * scale;
        const double even = (m + 1) * (b - m - 1) * at * scale;
        const double top_odd = top + odd * top_before, bottom_odd = 1 + odd * bottom_before;
        const double rescale = 1 / (bottom_odd + even), previous = top;
        top = (top_odd + even * top) * rescale;
        top_before = top_odd * rescale, bottom_before = bottom_odd * rescale;
        if (!(fabs(top - previous) > SETTLED * fabs(top)))
            break;
    }
    return a * log(x) + b * log(y) - log(a * top);
}

void log_beta_tails(double a, double b, double log_beta, const double *x, int64_t count, double *out) {
    for (int64_t at = 0; at < count; at++)
        out[at] = x[at] < (a + 1) / (a + b + 2)
                      ? log_fraction(a, b, x[at], 1 - x[at]) - log_beta
                      : log1p(-exp(log_fraction(b, a, 1 - x[at], x[at]) - log_beta));
}
