/* Block coordinate descent for the multi-response elastic net, on the Gram matrix. */
#include "kernels.h"

/* gradient (X'(Y - XB) / n) and beta are traits x features, and are updated in place.
   Sweeps skip the zero rows until the others settle. Returns the sweeps used. */
FAST int64_t descend(const double *gram, int64_t features, int64_t traits, double *gradient,
                     double *beta, double lasso, double ridge, double tolerance,
                     int64_t max_sweeps) {
    int everything = 1;
    for (int64_t sweep = 1; sweep <= max_sweeps; sweep++) {
        double largest = 0;
        for (int64_t j = 0; j < features; j++) {
            const double *restrict row = gram + j * features;
            double pull = 0, size = 0, moved = 0;
            for (int64_t at = j; at < traits * features; at += features) {
                const double value = gradient[at] + row[j] * beta[at];
                pull += value * value, size += fabs(beta[at]);
            }
            pull = sqrt(pull);
            if (row[j] <= 0 || (size == 0 && (!everything || pull <= lasso)))
                continue;
            const double shrink = pull > lasso ? (1 - lasso / pull) / (row[j] + ridge) : 0;
            for (int64_t trait = 0; trait < traits; trait++) {
                double *restrict slope = gradient + trait * features;
                double *value = beta + trait * features + j;
                const double updated = shrink * (slope[j] + row[j] * *value);
                const double change = updated - *value;
                *value = updated, moved += change * change;
                for (int64_t other = 0; other < features; other++)
                    slope[other] -= change * row[other];
            }
            largest = fmax(largest, row[j] * moved);
        }
        if (largest <= tolerance && everything)
            return sweep;
        everything = largest <= tolerance;
    }
    return max_sweeps;
}
