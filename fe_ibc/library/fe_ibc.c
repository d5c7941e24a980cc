/* See fe_ibc.h. Part of fe_ibc, under the MIT licence. fe_ibc format_version 1
 * The functions of the law are named as in fe_ibc/physics/interface, and tested against those. */
#include "fe_ibc.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define ROWS 9
#define MOST_SYSTEMS 1000
#define GRAZING 1e-6
#define RANK_TOLERANCE 1e-11
#define LEAST_COST 0.01
#define LEAST_SHARE 1e-14
#define MOST_SPEED_UP 1e100
#define DEGREE (3.14159265358979323846 / 180)

struct fe_ibc_law {
    fe_ibc_constants constants;
    int n, k, m, rank, isotropic;
    double *incidence, *own_directions;
    double *burgers, *relative_modulus; /* by column */
    double* columns;                    /* (m, ROWS): G, column by column */
    double* cost;                       /* (m, m): M */
    double* factors;                    /* (rank, m): Fᵀ, with L = F Fᵀ */
    double memory[];
};

/* ---- Small dense algebra ---- */

static double dot(const double* a, const double* b, int size) {
    double sum = 0;
    for (int i = 0; i < size; i++) sum += a[i] * b[i];
    return sum;
}

static double norm(const double* a, int size) { return sqrt(dot(a, a, size)); }

static void add(double* to, double factor, const double* a, int size) {
    for (int i = 0; i < size; i++) to[i] += factor * a[i];
}

static void cross(const double* a, const double* b, double* out) {
    for (int i = 0; i < 3; i++) {
        const int j = (i + 1) % 3, k = (i + 2) % 3;
        out[i] = a[j] * b[k] - a[k] * b[j];
    }
}

/* Returns the length that the vector had. */
static double to_unit(const double* a, double* out, int size) {
    const double length = norm(a, size);
    for (int i = 0; i < size; i++) out[i] = length > 0 ? a[i] / length : 0;
    return length;
}

static int all_finite(const double* a, int size) {
    for (int i = 0; i < size; i++)
        if (!isfinite(a[i])) return 0;
    return 1;
}

static double* take(double** memory, int size) {
    *memory += size;
    return *memory - size;
}

/* Adds the span of the candidates to `have` orthonormal rows, by Gram–Schmidt with pivots, and
 * returns the new count. The candidates are used up. */
static int extend_basis(double* basis, int have, double* candidates, int count, int size) {
    for (int done = 0; have < size; have++) {
        double *longest = candidates, *row = basis + have * size;
        for (double* one = candidates; one < candidates + count * size; one += size) {
            for (int j = done; j < have; j++)
                add(one, -dot(one, basis + j * size, size), basis + j * size, size);
            if (norm(one, size) > norm(longest, size)) longest = one;
        }
        done = have;
        if (to_unit(longest, row, size) <= RANK_TOLERANCE) break;
        for (int j = 0; j < have; j++) /* again, for what rounding has left */
            add(row, -dot(row, basis + j * size, size), basis + j * size, size);
        to_unit(row, row, size);
    }
    return have;
}

/* Replaces the lower triangle of A by C, with A = C Cᵀ. False if A is not positive definite. */
static int cholesky(double* a, int size) {
    for (int i = 0; i < size; i++)
        for (int j = 0; j <= i; j++) {
            const double left = a[i * size + j] - dot(a + i * size, a + j * size, j);
            if (i == j && !(left > 0)) return 0;
            a[i * size + j] = i == j ? sqrt(left) : left / a[j * size + j];
        }
    return 1;
}

/* Replaces X, (size, width), by C⁻¹X. */
static void forward(const double* c, int size, double* x, int width) {
    for (int i = 0; i < size; i++) {
        for (int j = 0; j < i; j++) add(x + i * width, -c[i * size + j], x + j * width, width);
        for (int j = 0; j < width; j++) x[i * width + j] /= c[i * size + i];
    }
}

/* Replaces x by (C Cᵀ)⁻¹x. */
static void solve(const double* c, int size, double* x) {
    forward(c, size, x, 1);
    for (int i = size - 1; i >= 0; i--) {
        x[i] /= c[i * size + i];
        add(x, -x[i], c + i * size, i);
    }
}

/* ---- Building the law ---- */

static int has_line(const fe_ibc_constants* c) { return norm(c->line_direction, 3) > 0; }

static int are_valid(const fe_ibc_constants* c) {
    const double sizes[] = {c->kappa,        c->rate,    c->resistance, c->debris,
                            c->mean_modulus, c->burgers, c->width,      c->initial_density,
                            c->glide_speed};
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++)
        if (!(sizes[i] >= 0 && isfinite(sizes[i]))) return 0;
    if (c->resistance > 0 ? c->kappa > 0 : c->rate > 0) return 0;
    if (c->alignment_deg != 0 && !(c->alignment_deg >= 0.01 && c->alignment_deg <= 180)) return 0;
    return (c->force == FE_IBC_PAPER || c->force == FE_IBC_ENERGETIC) && c->exponent >= 1 &&
           c->residual_cost <= 1000 && c->glide_resistance > 0 && c->glide_exponent >= 1 &&
           all_finite(c->line_direction, 3);
}

static void tangent_frame(const fe_ibc_constants* c, const double* normal, double* tangents) {
    const double x[3] = {1, 0, 0}, z[3] = {0, 0, 1};
    double line[3];
    to_unit(c->line_direction, line, 3);
    cross(line, normal, tangents);
    if (norm(tangents, 3) <= GRAZING) cross(fabs(normal[2]) < 0.93 ? z : x, normal, tangents);
    to_unit(tangents, tangents, 3);
    cross(normal, tangents, tangents + 3);
}

/* s⊗ξ; or with a line direction, the paper's ±s. */
static void fill_column(const fe_ibc_constants* c, const double* s, const double* trace,
                        double* column) {
    double line[3];
    to_unit(c->line_direction, line, 3);
    if (!has_line(c))
        for (int i = 0; i < ROWS; i++) column[i] = s[i / 3] * trace[i % 3];
    else if (fabs(dot(trace, line, 3)) > GRAZING)
        add(column, copysign(1, dot(trace, line, 3)), s, 3);
}

static int reacts(const fe_ibc_law* law, int column) {
    return norm(law->columns + column * ROWS, ROWS) > 0;
}

/* Also lists the direction of each system that reacts, in `reacting`, (n + k, 3). */
static int fill_columns(fe_ibc_law* law, int first_count, const double* directions,
                        const double* plane_normals, const double* given_normal,
                        const double* own_directions, double* reacting) {
    double normal[3], tangents[6], s[3], plane[3], trace[3];
    if (!all_finite(given_normal, 3) || !(to_unit(given_normal, normal, 3) > 0)) return 0;
    for (int i = 0; i < law->n; i++) {
        if (!(to_unit(directions + 3 * i, s, 3) > 0 &&
              to_unit(plane_normals + 3 * i, plane, 3) > 0))
            return 0;
        if (!(fabs(dot(s, plane, 3)) < 1e-3)) return 0;
        if (i < first_count)
            cross(plane, normal, trace);
        else
            cross(normal, plane, trace); /* the second grain's outward normal is −N */
        const double sine = to_unit(trace, trace, 3);
        if (sine <= GRAZING) continue;
        law->incidence[i] = sine;
        fill_column(&law->constants, s, trace, law->columns + i * ROWS);
        add(reacting + 3 * i, reacts(law, i), s, 3);
    }
    tangent_frame(&law->constants, normal, tangents);
    for (int k = 0; k < law->k; k++) {
        double* own = law->own_directions + 3 * k;
        const int column = law->n + 2 * k;
        to_unit((law->isotropic ? tangents : own_directions) + 3 * k, own, 3);
        add(own, -dot(own, normal, 3), normal, 3);
        if (!(to_unit(own, own, 3) > GRAZING)) return 0;
        for (int a = 0; a < 2; a++) {
            cross(normal, tangents + 3 * a, trace);
            fill_column(&law->constants, own, trace, law->columns + (column + a) * ROWS);
        }
        add(reacting + 3 * (law->n + k), reacts(law, column) || reacts(law, column + 1), own, 3);
    }
    return 1;
}

/* K = sinh(m/θ²) / sinh(1/θ²), in a form that cannot overflow. */
static double continuation(double factor, double alignment_deg) {
    const double sharpness = pow(alignment_deg * DEGREE, -2), size = fmin(fabs(factor), 1);
    const double odd_part = expm1(-2 * sharpness * size) / expm1(-2 * sharpness);
    return copysign(exp(sharpness * (size - 1)) * odd_part, factor);
}

/* M = ε² I + (1 − ε²) K + c² GᵀG. */
static void reaction_cost(fe_ibc_law* law) {
    const double c = fmax(law->constants.residual_cost, 0), angle = law->constants.alignment_deg;
    for (int i = 0; i < law->m; i++)
        for (int j = 0; j < law->m; j++) {
            const double factor = dot(law->columns + i * ROWS, law->columns + j * ROWS, ROWS);
            double* cost = law->cost + i * law->m + j;
            *cost = (i == j) + c * c * factor;
            if (angle > 0 && i != j && i < law->n && j < law->n)
                *cost += (1 - LEAST_COST * LEAST_COST) * continuation(factor, angle);
        }
}

/* Puts in `factors` an orthonormal basis Z of the fluxes with G q = 0; or with a residual, of all
 * that reach the facet. `work` has (m + ROWS) m zeros. */
static void allowed_fluxes(fe_ibc_law* law, double* work) {
    const int m = law->m;
    double *rows = take(&work, ROWS * m), *units = work;
    for (int i = 0; i < m; i++) {
        for (int row = 0; row < ROWS; row++) rows[row * m + i] = law->columns[i * ROWS + row];
        units[i * m + i] = reacts(law, i);
    }
    const int keeps_residual = law->constants.residual_cost >= 0;
    const int barred = keeps_residual ? 0 : extend_basis(law->factors, 0, rows, ROWS, m);
    law->rank = extend_basis(law->factors, barred, units, m, m) - barred;
    memmove(law->factors, law->factors + barred * m, sizeof(double) * law->rank * m);
}

/* Turns Z into F, with F Fᵀ = weight Z (ZᵀM Z)⁻¹ Zᵀ. `work` has (m + 1) m numbers. */
static int mobility_factors(fe_ibc_law* law, double weight, double* work) {
    const int m = law->m, rank = law->rank;
    double *costed = take(&work, m), *reduced = work;
    for (int a = 0; a < rank; a++) {
        for (int i = 0; i < m; i++) costed[i] = dot(law->cost + i * m, law->factors + a * m, m);
        for (int b = 0; b <= a; b++) reduced[a * rank + b] = dot(costed, law->factors + b * m, m);
    }
    if (!cholesky(reduced, rank)) return 0;
    forward(reduced, rank, law->factors, m);
    for (int i = 0; i < rank * m; i++) law->factors[i] *= sqrt(weight);
    return 1;
}

/* The product of the non-zero eigenvalues of Σ s⊗s. `work` has 6 count numbers. */
static double direction_determinant(const double* directions, int count, double* work) {
    double basis[9], product = 1, *along = work + 3 * count;
    memcpy(work, directions, sizeof(double) * 3 * count);
    const int rank = extend_basis(basis, 0, work, count, 3);
    for (int a = 0; a < rank; a++) {
        double* row = along + a * count;
        for (int i = 0; i < count; i++) row[i] = dot(directions + 3 * i, basis + 3 * a, 3);
        for (double* unit = along; unit < row; unit += count)
            add(row, -dot(row, unit, count), unit, count);
        product *= pow(to_unit(row, row, count), 2);
    }
    return product;
}

void fe_ibc_defaults(fe_ibc_constants* constants) {
    *constants = (fe_ibc_constants){
        .exponent = 1, .residual_cost = -1, .glide_resistance = 1, .glide_exponent = 1};
}

static fe_ibc_law* allocate(const fe_ibc_constants* constants, int n, int k) {
    const int m = n + 2 * k;
    fe_ibc_law* law =
        calloc(1, sizeof *law + sizeof(double) * (n + 3 * k + (2 + ROWS + 2 * m) * m));
    if (!law) return NULL;
    double* memory = law->memory;
    law->constants = *constants;
    law->n = n;
    law->k = k;
    law->m = m;
    law->incidence = take(&memory, n);
    law->own_directions = take(&memory, 3 * k);
    law->burgers = take(&memory, m);
    law->relative_modulus = take(&memory, m);
    law->columns = take(&memory, ROWS * m);
    law->cost = take(&memory, m * m);
    law->factors = take(&memory, m * m);
    return law;
}

static int fill_moduli(fe_ibc_law* law, int first_count, const double* burgers,
                       const double* moduli) {
    const fe_ibc_constants* c = &law->constants;
    const double mean = c->mean_modulus > 0 ? c->mean_modulus : (moduli[0] + moduli[1]) / 2;
    for (int i = 0; i < law->m; i++) {
        law->burgers[i] = i < law->n ? burgers[i] : c->burgers;
        law->relative_modulus[i] = i < law->n ? moduli[i >= first_count] / mean : 1;
        if (!(law->burgers[i] > 0 && isfinite(law->burgers[i]))) return 0;
    }
    return moduli[0] > 0 && moduli[1] > 0 && all_finite(moduli, 2) && (c->width > 0 || !law->k);
}

int fe_ibc_create(const fe_ibc_constants* constants, const int* counts, const double* directions,
                  const double* plane_normals, const double* burgers, const double* moduli,
                  const double* normal, int own_count, const double* own_directions,
                  fe_ibc_law** built) {
    *built = NULL;
    if (!are_valid(constants)) return FE_IBC_BAD_CONSTANT;
    for (int side = 0; side < 2; side++)
        if (counts[side] < 1 || counts[side] > MOST_SYSTEMS) return FE_IBC_BAD_GEOMETRY;
    if (own_count < 0 || own_count > MOST_SYSTEMS) return FE_IBC_BAD_GEOMETRY;
    if (!own_directions && own_count != 0 && own_count != 2) return FE_IBC_BAD_GEOMETRY;

    const int n = counts[0] + counts[1], m = n + 2 * own_count;
    fe_ibc_law* law = allocate(constants, n, own_count);
    double* reacting = calloc((size_t)(3 + ROWS + m) * m, sizeof(double));
    int code = law && reacting ? FE_IBC_OK : FE_IBC_NO_MEMORY;
    if (!code) {
        law->isotropic = !own_directions;
        if (!fill_moduli(law, counts[0], burgers, moduli)) code = FE_IBC_BAD_CONSTANT;
        if (!fill_columns(law, counts[0], directions, plane_normals, normal, own_directions,
                          reacting))
            code = FE_IBC_BAD_GEOMETRY;
    }
    if (!code) {
        double* work = reacting + 3 * m;
        reaction_cost(law);
        allowed_fluxes(law, work);
        const double weight =
            constants->resistance > 0
                ? constants->rate / constants->resistance
                : constants->kappa * direction_determinant(reacting, n + own_count, work);
        if (!mobility_factors(law, weight, work)) code = FE_IBC_BAD_GEOMETRY;
    }
    free(reacting);
    if (code)
        free(law);
    else
        *built = law;
    return code;
}

void fe_ibc_destroy(fe_ibc_law* law) { free(law); }

int fe_ibc_state_size(const fe_ibc_law* law) { return 3 * law->k + ROWS; }

/* Adds factor XᵀX to `out`, (width, width), for X of (count, width). */
static void add_products(double* out, double factor, const double* x, int count, int width) {
    for (int a = 0; a < count; a++)
        for (int i = 0; i < width; i++)
            add(out + i * width, factor * x[a * width + i], x + a * width, width);
}

void fe_ibc_describe(const fe_ibc_law* law, double* incidence, double* own_directions,
                     double* columns, double* mobility) {
    const int m = law->m;
    if (incidence) memcpy(incidence, law->incidence, sizeof(double) * law->n);
    if (own_directions) memcpy(own_directions, law->own_directions, sizeof(double) * 3 * law->k);
    if (columns)
        for (int i = 0; i < ROWS * m; i++) columns[i] = law->columns[i % m * ROWS + i / m];
    if (mobility) {
        memset(mobility, 0, sizeof(double) * m * m);
        add_products(mobility, 1, law->factors, law->rank, m);
    }
}

/* ---- A step ----
 * Each force is a weight times its column's content, b p or b g, which the flux q = F a uses up.
 * So Fᵀf = trial − K a, and a is that times the kinetics' speed-up. */

typedef struct {
    const double *stress, *traction;
    double *content, *uptake, *left, *weights, *flux; /* by column */
    double *trial, *driving, *relieved;               /* by amplitude; driving is Fᵀf */
    double *stiffness, *matrix;                       /* K, and the factor of I + speed_up K */
    double speed_up;
} Step;

/* The size of the part of a vector that own system k belongs to, with `each` numbers a system. */
static double shared_norm(const fe_ibc_law* law, const double* values, int k, int each) {
    return law->isotropic ? norm(values, each * law->k) : norm(values + each * k, each);
}

/* Each system's share of τ̄². */
static double share(const fe_ibc_law* law, int system) {
    double sum = 0;
    for (int i = 0; i < law->n; i++) sum += law->incidence[i];
    return sum > 0 ? law->incidence[system] / sum : 0;
}

static double stress_level(const fe_ibc_law* law, const double* stress) {
    double square = 0;
    for (int i = 0; i < law->n; i++) square += share(law, i) * stress[i] * stress[i];
    return sqrt(square);
}

/* Sets the weights for the content that is left, and returns whether any has changed. */
static int force_by_content(const fe_ibc_law* law, Step* step) {
    const double level = stress_level(law, step->stress);
    int changed = 0;
    for (int i = 0; i < law->m; i++) {
        double weight;
        if (law->constants.force == FE_IBC_ENERGETIC)
            weight = level * law->relative_modulus[i];
        else if (i >= law->n)
            weight = shared_norm(law, step->traction, (i - law->n) / 2, 1);
        else
            weight = step->stress[i] * step->left[i] >= 0 ? fabs(step->stress[i]) : 0;
        changed |= weight != step->weights[i];
        step->weights[i] = weight;
    }
    return changed;
}

/* Solves (I + speed_up K) driving = trial, and for `relieved` again with that solution. */
static int relieve(int rank, Step* step, double speed_up) {
    double largest = 0;
    for (int i = 0; i < rank * rank; i++) {
        step->matrix[i] = speed_up * step->stiffness[i];
        largest = fmax(largest, step->matrix[i]);
    }
    for (int a = 0; a < rank; a++) step->matrix[a * rank + a] += fmax(1, LEAST_SHARE * largest);
    if (!cholesky(step->matrix, rank)) return 0;
    memcpy(step->driving, step->trial, sizeof(double) * rank);
    solve(step->matrix, rank, step->driving);
    to_unit(step->driving, step->relieved, rank);
    solve(step->matrix, rank, step->relieved);
    step->speed_up = speed_up;
    return 1;
}

/* The speed-up is (|Πf|/f*)ⁿ⁻¹. Newton's method finds its logarithm, inside a bracket. */
static int power_law_root(const fe_ibc_law* law, Step* step) {
    const fe_ibc_constants* c = &law->constants;
    const int rank = law->rank;
    const double power = c->exponent - 1, threshold = sqrt(c->rate * c->resistance);
    if (c->resistance == 0 || power == 0) return relieve(rank, step, 1);
    if (norm(step->trial, rank) == 0) return relieve(rank, step, 0);

    double high = fmin(power * log(norm(step->trial, rank) / threshold), log(MOST_SPEED_UP));
    double low = -INFINITY, now = fmin(high, 0), previous = INFINITY;
    for (int iteration = 0; iteration < 200; iteration++) {
        if (!relieve(rank, step, exp(now))) return 0;
        const double size = norm(step->driving, rank), excess = now - power * log(size / threshold);
        const double kept = dot(step->driving, step->relieved, rank) / size;
        const double change = -excess / (1 + power * fmax(1 - kept, 0));
        if (excess > 0)
            high = now;
        else
            low = now;
        if (fmin(fabs(change), high - low) <= 1e-14 * fmax(power, fabs(now))) return 1;
        const int closing =
            low < now + change && now + change < high && fabs(change) < previous / 2;
        const double next = closing || isinf(low) ? now + change : (low + high) / 2;
        previous = fabs(next - now);
        now = next;
    }
    return 0;
}

/* Under the paper's force, a pile-up may start or stop pushing; the step is then solved again. */
static int react(const fe_ibc_law* law, Step* step) {
    const int m = law->m, rank = law->rank;
    force_by_content(law, step);
    for (int iteration = 0; iteration < 50; iteration++) {
        double* weighed = step->flux;
        for (int a = 0; a < rank; a++) {
            for (int i = 0; i < m; i++) weighed[i] = law->factors[a * m + i] * step->weights[i];
            step->trial[a] = dot(weighed, step->content, m);
            for (int i = 0; i < m; i++) weighed[i] *= step->uptake[i];
            for (int b = 0; b <= a; b++)
                step->stiffness[a * rank + b] = dot(weighed, law->factors + b * m, m);
        }
        if (!power_law_root(law, step)) return 0;
        memset(step->flux, 0, sizeof(double) * m);
        for (int a = 0; a < rank; a++)
            add(step->flux, step->speed_up * step->driving[a], law->factors + a * m, m);
        for (int i = 0; i < m; i++)
            step->left[i] = step->content[i] - step->uptake[i] * step->flux[i];
        if (!force_by_content(law, step)) return all_finite(step->left, m);
    }
    return 0;
}

/* ∂q/∂f, with the relief that q brings, into the (m, m) zeros of `out`. The flux grows n times as
 * fast along its own direction as across it (Sherman and Morrison). `work` has (m + 1) m zeros. */
static void flux_by_force(const fe_ibc_law* law, const Step* step, double* out, double* work) {
    const int m = law->m, rank = law->rank;
    const double size = norm(step->driving, rank);
    double* lean = take(&work, m);
    memcpy(work, law->factors, sizeof(double) * rank * m);
    forward(step->matrix, rank, work, m);
    add_products(out, step->speed_up, work, rank, m);
    if (law->constants.resistance == 0 || size == 0) return;
    const double excess = 1 - 1 / law->constants.exponent;
    const double kept = dot(step->driving, step->relieved, rank) / size;
    for (int a = 0; a < rank; a++) add(lean, step->relieved[a], law->factors + a * m, m);
    add_products(out, step->speed_up * excess / (1 - excess * kept), lean, 1, m);
}

/* ∂f/∂τ, into m zeros, for lattice system j, or for own system j − n. */
static void force_by_stress(const fe_ibc_law* law, const Step* step, int j, double* out) {
    const int n = law->n;
    if (law->constants.force == FE_IBC_ENERGETIC) {
        const double level = stress_level(law, step->stress);
        if (j >= n || level == 0) return;
        const double level_change = share(law, j) * step->stress[j] / level;
        for (int i = 0; i < law->m; i++)
            out[i] = law->relative_modulus[i] * step->left[i] * level_change;
    } else if (j < n) {
        out[j] = step->stress[j] * step->left[j] >= 0 ? fabs(step->left[j]) : 0;
    } else {
        const double size = shared_norm(law, step->traction, j - n, 1);
        for (int i = n; i < law->m && size > 0; i++)
            if (law->isotropic || (i - n) / 2 == j - n)
                out[i] = step->left[i] * step->traction[j - n] / size;
    }
}

/* `work` has (2m + 1) m zeros. */
static void tangents(const fe_ibc_law* law, const Step* step, double* by_pile_up, double* by_stress,
                     double* by_traction, double* work) {
    const int n = law->n, k = law->k, m = law->m;
    double* by_force = take(&work, m * m);
    flux_by_force(law, step, by_force, work);
    for (int j = 0; j < n + k; j++) {
        memset(work, 0, sizeof(double) * m);
        force_by_stress(law, step, j, work);
        for (int i = 0; i < m; i++) {
            const double* row = by_force + i * m;
            if (j < n && by_pile_up)
                by_pile_up[i * n + j] = row[j] * step->weights[j] * law->burgers[j];
            if (j < n && by_stress) by_stress[i * n + j] = dot(row, work, m);
            if (j >= n && by_traction) by_traction[i * k + j - n] = dot(row, work, m);
        }
    }
}

/* γ̇_k = b (ρ₀ + |g_k|) v(τ_k). */
static double slip_rate(const fe_ibc_law* law, const double* traction, const double* density,
                        int k) {
    const fe_ibc_constants* c = &law->constants;
    const double relative = shared_norm(law, traction, k, 1) / c->glide_resistance;
    const double mobility =
        c->glide_speed / c->glide_resistance * pow(relative, c->glide_exponent - 1);
    return c->burgers * (c->initial_density + shared_norm(law, density, k, 2)) * mobility *
           traction[k];
}

static void advance_state(const fe_ibc_law* law, const Step* step, double dt, double* state) {
    double *density = take(&state, 2 * law->k), *slip = take(&state, law->k), *residual = state;
    for (int i = law->n; i < law->m; i++) density[i - law->n] = step->left[i] / law->burgers[i];
    for (int k = 0; k < law->k; k++) slip[k] += dt * slip_rate(law, step->traction, density, k);
    for (int i = 0; i < law->m && law->constants.residual_cost >= 0; i++)
        add(residual, dt * step->flux[i], law->columns + i * ROWS, ROWS);
}

/* |q| = √(qᵀM q). */
static double reaction_size(const fe_ibc_law* law, const double* flux) {
    double square = 0;
    for (int i = 0; i < law->m; i++) square += flux[i] * dot(law->cost + i * law->m, flux, law->m);
    return sqrt(fmax(square, 0));
}

int fe_ibc_update(const fe_ibc_law* law, const double* pile_up, const double* stress,
                  const double* traction, double dt, double layer, const double* state,
                  double* new_state, double* flux, double* by_pile_up, double* by_stress,
                  double* by_traction, double* debris) {
    if (!law) return FE_IBC_BAD_STEP;
    const int n = law->n, m = law->m, size = fe_ibc_state_size(law);
    if (!(dt >= 0 && layer >= 0 && isfinite(dt + layer) && all_finite(pile_up, n) &&
          all_finite(stress, n) && all_finite(traction, law->k) && all_finite(state, size)))
        return FE_IBC_BAD_STEP;
    double* const memory = calloc((size_t)(9 + 4 * m) * m, sizeof(double));
    if (!memory) return FE_IBC_NO_MEMORY;

    Step step = {.stress = stress, .traction = traction};
    double *work = memory,
           **vectors[] = {&step.content, &step.uptake, &step.left,    &step.weights,
                          &step.flux,    &step.trial,  &step.driving, &step.relieved};
    for (size_t i = 0; i < sizeof vectors / sizeof *vectors; i++) *vectors[i] = take(&work, m);
    step.stiffness = take(&work, m * m);
    step.matrix = take(&work, m * m);
    for (int i = 0; i < m; i++) {
        const double depth = i < n ? layer * law->incidence[i] : law->constants.width;
        step.left[i] = step.content[i] = law->burgers[i] * (i < n ? pile_up[i] : state[i - n]);
        step.uptake[i] = depth > 0 ? dt / depth : 0;
    }

    const int converged = react(law, &step);
    if (converged) {
        if (by_pile_up || by_stress || by_traction)
            tangents(law, &step, by_pile_up, by_stress, by_traction, work);
        memmove(new_state, state, sizeof(double) * size);
        advance_state(law, &step, dt, new_state);
        memcpy(flux, step.flux, sizeof(double) * m);
        for (int side = 0; side < 2 && debris; side++)
            debris[side] = law->constants.debris * reaction_size(law, flux) /
                           (2 * law->burgers[side ? n - 1 : 0]);
    }
    free(memory);
    return converged ? FE_IBC_OK : FE_IBC_NOT_CONVERGED;
}

const char* fe_ibc_message(int code) {
    switch (code) {
        case FE_IBC_OK:
            return "no error";
        case FE_IBC_BAD_CONSTANT:
            return "a constant is out of range; start from fe_ibc_defaults, and give kappa or else "
                   "rate "
                   "and resistance, exponents of 1 or more, a positive b and A, and for own "
                   "systems a "
                   "positive width and burgers";
        case FE_IBC_BAD_GEOMETRY:
            return "the geometry is not valid; give each grain 1 to 1000 systems whose directions "
                   "lie in "
                   "their planes, a normal that is not zero, and own directions that lie in the "
                   "facet";
        case FE_IBC_BAD_STEP:
            return "the step's input is not valid; give a law that was built, finite numbers, and "
                   "a dt "
                   "and a layer of zero or more";
        case FE_IBC_NO_MEMORY:
            return "out of memory";
        case FE_IBC_NOT_CONVERGED:
            return "the reactions did not converge; take a shorter step";
        default:
            return "no such error code";
    }
}
