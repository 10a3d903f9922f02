/* The limit: the Burr XII cell by hand, for the benchmark only.
 *
 * One line of N units with two causes under Type-I censoring. With B(c) the sum over units of
 * log(1 + t^c) and D the failures, k_j = D_j / B, and the profile log-likelihood is
 * D log c - D log B + the sum over failures of ((c - 1) log t - log(1 + t^c)).
 * Newton's method runs on log c. There is no safeguard. */
#include <math.h>
#include <stdint.h>

enum { N = 80 };

/* cause is 0 for a survivor, else 1 or 2. estimate gets c, k1 and k2. */
void fit(const double *log_time, const double *cause, double c, double *estimate) {
    double failures = 0, second = 0, failed_logs = 0, b = 0;
    for (int i = 0; i < N; i++) {
        double failed = fmin(cause[i], 1);
        failures += failed;
        second += cause[i] - failed;
        failed_logs += failed * log_time[i];
    }
    for (int iteration = 0; iteration < 50; iteration++) {
        double b1 = 0, b2 = 0, f1 = 0, f2 = 0;
        b = 0;
        for (int i = 0; i < N; i++) {
            double x = log_time[i], power = exp(c * x), share = power / (1 + power);
            double slope = x * share, curve = x * slope * (1 - share), failed = fmin(cause[i], 1);
            b += log(1 + power);
            b1 += slope;
            b2 += curve;
            f1 += failed * slope;
            f2 += failed * curve;
        }
        double score = failures / c - failures * b1 / b + failed_logs - f1;
        double hessian = -failures * (1 / (c * c) + b2 / b - b1 * b1 / (b * b)) - f2;
        double step = -score / (score + c * hessian);
        b += b1 * c * step;
        c *= exp(step);
        if (fabs(step) < 3e-6) break;
    }
    estimate[0] = c;
    estimate[1] = (failures - second) / b;
    estimate[2] = second / b;
}

static inline double uniform(uint64_t position) {
    uint64_t z = (position + 1) * 0x9E3779B97F4A7C15u;
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9u;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBu;
    return ((double)(int64_t)((z ^ (z >> 31)) >> 12) + 0.5) * 0x1p-52;
}

/* truth holds c, k1 and k2 for each of two lines; estimates gets the same for each replication. */
void simulate_and_fit(const double *truth, double stop, long replications, double *estimates) {
    double log_time[N], cause[N], log_stop = log(stop);
    for (long test = 0; test < 2 * replications; test++) {
        const double *line = truth + 3 * (test % 2);
        double c = line[0], k = line[1] + line[2], first = line[1] / k;
        /* Short loops, because the compiler vectorises each of them and not their union. */
        for (int i = 0; i < N; i++) log_time[i] = uniform(2 * N * test + i);
        for (int i = 0; i < N; i++) cause[i] = 1 + (uniform(2 * N * test + N + i) > first ? 1.0 : 0.0);
        for (int i = 0; i < N; i++) log_time[i] = -log(log_time[i]) / k;
        for (int i = 0; i < N; i++) log_time[i] = log(exp(log_time[i]) - 1) / c;
        for (int i = 0; i < N; i++) cause[i] *= log_time[i] <= log_stop ? 1.0 : 0.0;
        for (int i = 0; i < N; i++) log_time[i] = fmin(log_time[i], log_stop);
        fit(log_time, cause, c, estimates + 3 * test);
    }
}
