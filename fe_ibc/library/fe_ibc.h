/* The grain-boundary law of Yu, Ngan, Srolovitz and Han on one facet, in C99.
 * Part of fe_ibc, under the MIT licence. fe_ibc format_version 1
 *
 * A facet has n lattice systems, those of the first grain first, and k systems of its own. Its
 * m = n + 2k columns are the lattice systems, then two tangents for each own system. Vectors are
 * in one common frame, units are any consistent ones, and matrices are stored row by row.
 * A law is never changed once it is built, so threads may share it.
 */
#ifndef FE_IBC_H
#define FE_IBC_H

#ifdef __cplusplus
extern "C" {
#endif

enum {
    FE_IBC_OK,
    FE_IBC_BAD_CONSTANT,
    FE_IBC_BAD_GEOMETRY,
    FE_IBC_BAD_STEP,
    FE_IBC_NO_MEMORY,
    FE_IBC_NOT_CONVERGED
};

enum { FE_IBC_PAPER, FE_IBC_ENERGETIC };

/* The keys of a case's [interface]. Start from fe_ibc_defaults. */
typedef struct {
    int force;
    double kappa;
    double rate, resistance, exponent; /* q*, f* and n: in place of kappa, if resistance > 0 */
    double alignment_deg;              /* zero for none */
    double residual_cost;              /* negative for none: then G q = 0 */
    double debris;
    double width, burgers, initial_density;
    double glide_speed, glide_resistance, glide_exponent;
    double mean_modulus;      /* the mean of the grains' first A; zero for that of `moduli` */
    double line_direction[3]; /* zero for the true traces */
} fe_ibc_constants;

typedef struct fe_ibc_law fe_ibc_law;

/* A blocked boundary with the paper's force, that does not slide. */
void fe_ibc_defaults(fe_ibc_constants *constants);

/* Builds a law. On an error, *law is NULL.
 *   counts[2]                 the systems of each grain
 *   directions, plane_normals (n, 3); they need not have unit length
 *   burgers[n], moduli[2]     b, and each grain's back-stress modulus A
 *   normal[3]                 from the first grain to the second
 *   own_count, own_directions k and (k, 3). Zero is a bonded boundary. Two with NULL is a general
 *                             one, whose systems are its tangents and obey one law as a vector.
 */
int fe_ibc_create(const fe_ibc_constants *constants, const int *counts, const double *directions,
                  const double *plane_normals, const double *burgers, const double *moduli,
                  const double *normal, int own_count, const double *own_directions,
                  fe_ibc_law **law);

void fe_ibc_destroy(fe_ibc_law *law);

/* Gives |PN| (n), the own directions (k, 3), G (9, m) and L (m, m). Any may be NULL. */
void fe_ibc_describe(const fe_ibc_law *law, double *incidence, double *own_directions,
                     double *columns, double *mobility);

/* A state has 3k + 9 numbers, and starts as zeros: the densities g_ka (2k), the slips γ_k (k), so
 * that the sliding is Σ δ γ_k s_k, and the residual r. With a line_direction, r and G fill 3 of
 * their 9 rows. */
int fe_ibc_state_size(const fe_ibc_law *law);

/* One backward Euler step. The slip rate of a system at the facet is flux / |PN|.
 *   pile_up[n], stress[n], traction[k]  p, τ_el and s_k·σN at the step's end
 *   layer        zero if the caller holds the pile-ups. Otherwise they lie in a layer of this
 *                thickness t, `pile_up` is (γ − Γ)/(b t) with the Γ that had passed at the step's
 *                start, and the step's own flux lowers it by dt flux / (b t |PN|).
 *   state, new_state                    may be one array, which an error leaves as it was
 *   flux[m]
 *   by_pile_up, by_stress (m, n), by_traction (m, k)  the derivatives of the flux, or NULL
 *   debris[2]    the length of line left in each grain, per area and time, or NULL
 */
int fe_ibc_update(const fe_ibc_law *law, const double *pile_up, const double *stress,
                  const double *traction, double dt, double layer, const double *state,
                  double *new_state, double *flux, double *by_pile_up, double *by_stress,
                  double *by_traction, double *debris);

/* The cause of an error code, and its fix. */
const char *fe_ibc_message(int code);

#ifdef __cplusplus
}
#endif
#endif
