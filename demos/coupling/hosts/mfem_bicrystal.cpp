// A 2D bicrystal in MFEM, whose boundary follows fe_ibc.c. ../couple_mfem.py builds and runs it.
//
// Two unit squares with one slip system each, in plane strain. The left face is clamped, and the
// right one moves up. Each step solves for the displacement at the extrapolated slip, and then
// for the slip. Slip has one field for each grain, which is unused in the other.
#include <cstdio>
#include <mfem.hpp>
#include <vector>

#include "fe_ibc.h"

using namespace mfem;

constexpr double shear_modulus = 4, poisson = 0.3, burgers = 1e-3, spacing = 0.3, fluidity = 1;
constexpr double back_stress = shear_modulus * spacing * spacing / (6 * (1 - poisson));
constexpr double angles[2] = {15 * M_PI / 180, 40 * M_PI / 180}, velocity = 0.05, dt = 0.02;
constexpr int steps = 100;

struct Site {
    int slips[2];  // its unknowns, in the two grains
    double length;
    std::vector<double> state, trial;
    double passed[2] = {0, 0}, flux[6] = {};
};

struct Crystals {
    SparseMatrix mass, back_stiffness, coupling;  // ∫ γ w, ∫ A P∇γ·∇w and ∫ 2μ γ sym(s⊗n) : ∇v
};

static void check(int code) {
    if (code) mfem_error(fe_ibc_message(code));
}

static Crystals assemble(FiniteElementSpace& displacements, FiniteElementSpace& slips) {
    const int count = slips.GetVSize();
    Crystals crystals{SparseMatrix(count), SparseMatrix(count),
                      SparseMatrix(displacements.GetVSize(), count)};
    for (int cell = 0; cell < slips.GetNE(); cell++) {
        const int grain = slips.GetAttribute(cell) - 1;
        const double c = cos(angles[grain]), s = sin(angles[grain]);
        const FiniteElement &linear = *slips.GetFE(cell), &quadratic = *displacements.GetFE(cell);
        ElementTransformation& map = *slips.GetElementTransformation(cell);
        Array<int> own, moved;
        DenseMatrix block, along(2);
        slips.GetElementDofs(cell, own);
        slips.DofsToVDofs(grain, own);
        MassIntegrator().AssembleElementMatrix(linear, map, block);
        crystals.mass.AddSubMatrix(own, own, block);

        MultVVt(Vector({c, s}), along);
        along *= back_stress;
        MatrixConstantCoefficient modulus(along);
        DiffusionIntegrator(modulus).AssembleElementMatrix(linear, map, block);
        crystals.back_stiffness.AddSubMatrix(own, own, block);

        const double schmid[2][2] = {{-2 * s * c, c * c - s * s}, {c * c - s * s, 2 * s * c}};
        for (int axis = 0; axis < 2; axis++) {
            VectorConstantCoefficient row(
                Vector({shear_modulus * schmid[axis][0], shear_modulus * schmid[axis][1]}));
            MixedDirectionalDerivativeIntegrator(row).AssembleElementMatrix2(quadratic, linear, map,
                                                                             block);
            displacements.GetElementDofs(cell, moved);
            displacements.DofsToVDofs(axis, moved);
            block.Transpose();
            crystals.coupling.AddSubMatrix(moved, own, block);
        }
    }
    for (SparseMatrix* matrix : {&crystals.mass, &crystals.back_stiffness, &crystals.coupling})
        matrix->Finalize();
    return crystals;
}

static fe_ibc_law* make_law() {
    fe_ibc_constants constants;
    fe_ibc_defaults(&constants);
    constants.force = FE_IBC_ENERGETIC;
    constants.kappa = 3;
    constants.width = 0.05;
    constants.burgers = burgers;
    const int counts[2] = {1, 1};
    const double a = angles[0], b = angles[1], normal[3] = {1, 0, 0};
    const double directions[6] = {cos(a), sin(a), 0, cos(b), sin(b), 0};
    const double planes[6] = {-sin(a), cos(a), 0, -sin(b), cos(b), 0};
    const double lengths[2] = {burgers, burgers}, moduli[2] = {back_stress, back_stress};
    fe_ibc_law* law;
    check(fe_ibc_create(&constants, counts, directions, planes, lengths, moduli, normal, 2, nullptr,
                        &law));
    return law;
}

// Adds the Robin term, ∫ A b p |PN| w, by the vertex rule.
static void add_boundary(const fe_ibc_law* law, std::vector<Site>& points, double layer,
                         const Vector& slip, const Vector& stress, Vector& residual,
                         SparseMatrix& jacobian) {
    double reach[2], by_pile_up[6][2];
    const double traction[2] = {0, 0};  // the energetic force has no use for it, without sliding
    fe_ibc_describe(law, reach, nullptr, nullptr, nullptr);
    for (Site& point : points) {
        double pile_up[2], resolved[2];
        for (int i = 0; i < 2; i++) {
            pile_up[i] = (slip(point.slips[i]) - point.passed[i] / reach[i]) / (burgers * layer);
            resolved[i] = stress(point.slips[i]);
        }
        check(fe_ibc_update(law, pile_up, resolved, traction, dt, layer, point.state.data(),
                            point.trial.data(), point.flux, by_pile_up[0], nullptr, nullptr,
                            nullptr));
        const double weight = point.length * back_stress / layer;
        for (int i = 0; i < 2; i++) {
            residual(point.slips[i]) +=
                weight * (burgers * layer * reach[i] * pile_up[i] - dt * point.flux[i]);
            for (int j = 0; j < 2; j++)
                jacobian.Add(
                    point.slips[i], point.slips[j],
                    weight * ((i == j) * reach[i] - dt * by_pile_up[i][j] / (burgers * layer)));
        }
    }
}

// s·σn at each node, as the mean over its cells.
static void resolve(const GridFunction& u, const Vector& slip, FiniteElementSpace& slips,
                    Vector& stress) {
    Vector cells(stress.Size());
    stress = cells = 0.0;
    for (int cell = 0; cell < slips.GetNE(); cell++) {
        const int grain = slips.GetAttribute(cell) - 1;
        const double c = cos(2 * angles[grain]), s = sin(2 * angles[grain]);
        ElementTransformation& map = *slips.GetElementTransformation(cell);
        Array<int> own;
        DenseMatrix g;
        slips.GetElementDofs(cell, own);
        slips.DofsToVDofs(grain, own);
        for (int corner = 0; corner < own.Size(); corner++) {
            map.SetIntPoint(&slips.GetFE(cell)->GetNodes().IntPoint(corner));
            u.GetVectorGradient(map, g);
            const double shear = s * (g(1, 1) - g(0, 0)) + c * (g(0, 1) + g(1, 0));
            stress(own[corner]) += shear_modulus * (shear - slip(own[corner]));
            cells(own[corner])++;
        }
    }
    for (int i = 0; i < stress.Size(); i++) stress(i) /= std::max(cells(i), 1.0);
}

static void solve(const SparseMatrix& matrix, const Vector& right, Vector& x) {
    GSSmoother smoother(matrix);
    CGSolver solver;
    solver.SetPreconditioner(smoother);
    solver.SetOperator(matrix);
    solver.SetRelTol(1e-6);
    solver.SetAbsTol(1e-14);
    solver.SetMaxIter(5000);
    solver.Mult(right, x);
    MFEM_VERIFY(solver.GetConverged(), "a linear solve did not converge");
}

int main(int argc, char** argv) {
    const int cells = argc > 1 ? atoi(argv[1]) : 32;
    const double h = 1.0 / cells, layer = 0.1 * h * h / spacing;
    Mesh mesh = Mesh::MakeCartesian2D(2 * cells, cells, Element::QUADRILATERAL, true, 2.0, 1.0);
    for (int cell = 0; cell < mesh.GetNE(); cell++) {
        Vector centre;
        mesh.GetElementCenter(cell, centre);
        mesh.SetAttribute(cell, centre(0) < 1 ? 1 : 2);
    }
    mesh.SetAttributes();
    H1_FECollection linear(1, 2), quadratic(2, 2);
    FiniteElementSpace displacements(&mesh, &quadratic, 2), slips(&mesh, &linear, 2);
    const Crystals crystals = assemble(displacements, slips);

    ConstantCoefficient lame(2 * shear_modulus * poisson / (1 - 2 * poisson)), mu(shear_modulus);
    BilinearForm elasticity(&displacements);
    elasticity.AddDomainIntegrator(new ElasticityIntegrator(lame, mu));
    elasticity.Assemble();
    Array<int> held, pushed;
    displacements.GetEssentialTrueDofs(Array<int>({0, 0, 0, 1}), held);
    displacements.GetEssentialTrueDofs(Array<int>({0, 1, 0, 0}), pushed, 1);
    held.Append(pushed);

    fe_ibc_law* law = make_law();
    std::vector<Site> points;
    for (int vertex = 0; vertex < mesh.GetNV(); vertex++) {
        const double *x = mesh.GetVertex(vertex),
                     length = fabs(x[1] - 0.5) < 0.5 - h / 2 ? h : h / 2;
        const std::vector<double> zeros(fe_ibc_state_size(law));
        if (fabs(x[0] - 1) < h / 2)
            points.push_back({{vertex, vertex + mesh.GetNV()}, length, zeros, zeros});
    }

    const int count = slips.GetVSize();
    Vector slip(count), before(count), areas(count), stress(count), driving(count), residual(count);
    Vector change(count), u(displacements.GetVSize()), u_before(u.Size()), load(u.Size()), X, B;
    slip = before = 0.0;
    u = u_before = 0.0;
    crystals.mass.GetRowSums(areas);
    for (int step = 1; step <= steps; step++) {
        Vector ahead(count);
        add(2.0, slip, -1.0, before, ahead);
        before = slip;
        add(2.0, u, -1.0, u_before, u_before);
        u.Swap(u_before);
        u.SetSubVector(pushed, velocity * step * dt);
        crystals.coupling.Mult(ahead, load);
        SparseMatrix stiffness;
        elasticity.FormLinearSystem(held, u, load, stiffness, X, B, 1);
        solve(stiffness, B, X);
        elasticity.RecoverFEMSolution(X, load, u);
        crystals.coupling.MultTranspose(u, driving);
        crystals.mass.AddMult(ahead, driving, -shear_modulus);
        resolve(GridFunction(&displacements, u.GetData()), ahead, slips, stress);

        // Under a given stress this law is linear, so one Newton step solves it. The second call
        // gives the fluxes and the state at that solution.
        for (int pass = 0; pass < 2; pass++) {
            SparseMatrix jacobian(count);
            jacobian += crystals.back_stiffness;
            crystals.back_stiffness.Mult(slip, residual);
            residual -= driving;
            for (int i = 0; i < count; i++)
                jacobian.Add(i, i, areas(i) > 0 ? areas(i) / (fluidity * dt) : 1);
            add_boundary(law, points, layer, slip, stress, residual, jacobian);
            if (pass) break;
            jacobian.Finalize();
            change = 0.0;
            solve(jacobian, residual, change);
            slip -= change;
        }
        for (Site& point : points) {
            point.state = point.trial;
            for (int i = 0; i < 2; i++) point.passed[i] += dt * point.flux[i];
        }
    }

    double mean_slip[2] = {0, 0}, resolved[2] = {0, 0}, edge_slip[2] = {0, 0}, density = 0;
    for (int i = 0; i < count; i++) {
        mean_slip[i / mesh.GetNV()] += areas(i) * slip(i);
        resolved[i / mesh.GetNV()] += driving(i);
    }
    for (Site& point : points) {
        for (int i = 0; i < 2; i++) edge_slip[i] += point.length * slip(point.slips[i]);
        density += point.length * Vector(point.state.data(), 4).Norml2();
    }
    printf("%.8g %.8g %.8g %.8g %.8g %.8g %.8g\n", mean_slip[0], mean_slip[1], resolved[0],
           resolved[1], edge_slip[0], edge_slip[1], density);
    fe_ibc_destroy(law);
}
