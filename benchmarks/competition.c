/* The competition model alone, by the same method: thinning, with one random partner.
   Arguments: size, until, replicates. It prints the events and the seconds that they took. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static uint64_t a = 1, b = 2, c = 3, counter = 1;

static inline double uniform(void) { /* SFC64 */
    uint64_t word = a + b + counter++;
    a = b ^ (b >> 11);
    b = c + (c << 3);
    c = ((c << 24) | (c >> 40)) + word;
    return ((word >> 12) + 0.5) / 4503599627370496.0;
}

int main(int count, char **words) {
    if (count != 4) return 2;
    const double size = atof(words[1]), until = atof(words[2]), s = 0.4;
    double *x = malloc(sizeof(double) * (size_t)(20 * size + 1000));
    long events = 0;
    for (int i = 0; i < 20; i++) uniform();
    clock_t start = clock();
    for (int replicate = atoi(words[3]); replicate > 0; replicate--) {
        long n = (long)size, patience = 0;
        double t = 0, furthest = 0, worst = 1;
        for (long i = 0; i < n; i++) x[i] = 0;
        while (n > 0) {
            if (--patience < 0) {
                furthest = 0;
                for (long i = 0; i < n; i++) furthest = fabs(x[i]) > furthest ? fabs(x[i]) : furthest;
                worst = exp(furthest * furthest / 2);
                patience = n / 2 + 32;
            }
            double crowding = n > 1 ? (double)n * n / size : 0, total = n + worst * crowding;
            if ((t -= log(uniform()) / total) > until) break;
            double target = uniform() * total;
            long i = (long)(uniform() * n), j;
            if (target < n) {
                double young = x[i];
                if (uniform() < 0.01) {
                    young += 0.05 * sqrt(-2 * log(uniform())) * cos(6.283185307179586 * uniform());
                    young = fmax(-2, fmin(2, young));
                    if (fabs(young) > furthest) furthest = fabs(young), worst = exp(young * young / 2);
                }
                x[n++] = young;
                events++;
                continue;
            }
            do j = (long)(uniform() * n); while (j == i);
            double apart = x[i] - x[j];
            if (target - n < crowding * exp(-apart * apart / (2 * s * s) + x[i] * x[i] / 2)) {
                x[i] = x[--n];
                events++;
            }
        }
    }
    printf("%ld %f\n", events, (double)(clock() - start) / CLOCKS_PER_SEC);
    return 0;
}
