"""All state variables. A new one needs its entry here, its law and its table in the case."""

from functools import partial

import numpy as np

from fe_ibc.base.arrays import Floats, apply, length, ratio
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.physics.custom_laws import Variable
from fe_ibc.solver.grain.node_laws import NodeLaws
from fe_ibc.solver.interface.constants import Interfaces
from fe_ibc.solver.model import Grains, Model
from fe_ibc.solver.variables.declaration import Declaration, ErrorScale, Place, Step
from fe_ibc.solver.variables.evolution import Variables
from fe_ibc.solver.variables.forest import forest_variables
from fe_ibc.solver.variables.tallies import tallies
from fe_ibc.solver.variables.twins import twin_variables


def declare(
    space: Discretisation, model: Model, interfaces: Interfaces, laws: NodeLaws
) -> Variables:
    """Collective."""
    declared = [
        *_densities(space, model.grains),
        *_at_boundaries(interfaces),
        _residual(interfaces),
        *forest_variables(space, model.grains, interfaces, laws),
        _strength(space, model, laws),
        *_kinematic_stress(space, model.grains, laws),
        *twin_variables(laws, model.grains.systems),
        *tallies(space, interfaces, laws),
        *(_users(space, model.grains, laws, *named) for named in model.laws.variables.items()),
    ]
    return Variables(space.comm, declared)


def _zeros(*shape: int) -> Floats:
    """They take no memory."""
    return np.broadcast_to(0.0, shape)


def _densities(space: Discretisation, grains: Grains) -> list[Declaration]:
    """ρ; the part of it that has come from raising it to |g|; and how strongly it fed back on
    itself in the last step, which the next prediction allows for."""
    first = grains.initial_density[space.node_grains]
    # Only the mobility matters, whose errors slip already shows.
    error = ErrorScale(
        share=5.0,
        per_strain=grains.negligible_density,
        counted=lambda missed: missed["density"] - missed["raised"],
    )
    return [
        Declaration("density", Place.NODE, first, "m^-2", error, positive=True, solved=True),
        Declaration("raised", Place.NODE, _zeros(*first.shape), "m^-2", solved=True),
        Declaration("loop_gain", Place.NODE, _zeros(*first.shape), "", solved=True),
    ]


def _at_boundaries(interfaces: Interfaces) -> list[Declaration]:
    """p, and the flux q into the interface, integrated over time."""
    count, _, columns = interfaces.columns.shape
    # A steep law puts a kink in each point's extents where it starts to react. The error there
    # does not last: the force that it leaves in the pile-up changes the flux n times as much.
    steepness = np.ones((count, 1))
    for rows, reactions, _ in interfaces.laws:
        if kinetics := reactions.kinetics:
            steepness[rows, 0] = np.clip(
                kinetics.steepness(kinetics.constants["resistance"]), 1, 10
            )
    error = ErrorScale(0.1, per_strain=1.0, counted=lambda missed: missed["extents"] / steepness)
    return [
        Declaration(
            "pile_up", Place.POINT, _zeros(count, interfaces.lattice_systems), "m^-2", solved=True
        ),
        Declaration("extents", Place.POINT, _zeros(count, columns), "", error, solved=True),
    ]


def _residual(interfaces: Interfaces) -> Declaration:
    """r = ∫ G q dt, the Frank–Bilby content that a boundary with a residual cost has gained."""

    def kept(step: Step) -> Floats:
        rate = interfaces.keeps_residual * apply(interfaces.columns, step.fluxes)
        return step.base["residual"] + step.dt * rate

    any_keeps = interfaces.pair_laws.anywhere(lambda b: b.residual_cost is not None)
    first = _zeros(*interfaces.columns.shape[:2])
    return Declaration(
        "residual",
        Place.POINT,
        first,
        "",
        update=kept if any_keeps else None,
        staggered=True,
        reverses=True,
        shown=length,
    )


def _strength(space: Discretisation, model: Model, laws: NodeLaws) -> Declaration:
    """The resistance to slip, without the part that densities give."""

    def by_voces_law(step: Step) -> Floats:
        return laws.harden(step.base["strength"], step.local, step.dt)

    own = model.laws.hardening
    return Declaration(
        "strength",
        Place.NODE,
        model.grains.resistance[space.node_grains],
        "Pa",
        ErrorScale(),
        update=by_voces_law if model.grains.hardening_modulus.any() and not own else None,
        rate=partial(laws.call, own) if own else None,
        positive=True,
    )


def _kinematic_stress(space: Discretisation, grains: Grains, laws: NodeLaws) -> list[Declaration]:
    """The χ of each term, term by term. Results give their sum."""
    terms = grains.kinematic_modulus.shape[1]
    saturation = ratio(grains.kinematic_modulus, grains.kinematic_recovery).max(initial=0.0)
    declaration = Declaration(
        "kinematic_stress",
        Place.NODE,
        _zeros(space.node_count, terms * grains.systems),
        "Pa",
        # An error of χ is one of the stress, as an error of the slip is.
        ErrorScale(floor=0.1 * saturation, per_strain=float(grains.shear_modulus.mean())),
        update=lambda step: laws.kinematic_step(
            step.base["kinematic_stress"], step.dt * step.local.slip_rate
        ),
        reverses=True,
        shown=lambda values: values.reshape(-1, terms, grains.systems).sum(axis=1),
    )
    return [declaration] if terms else []


def _users(
    space: Discretisation, grains: Grains, laws: NodeLaws, name: str, variable: Variable
) -> Declaration:
    present = grains.present if variable.per_system else np.ones((len(grains.phases), 1))
    return Declaration(
        name,
        Place.NODE,
        variable.first * present[space.node_grains],
        variable.unit,
        ErrorScale(floor=variable.scale or abs(variable.first)),
        rate=partial(laws.call, variable.rate, per_system=variable.per_system),
        reverses=laws.reads_stress,
        shown=(lambda values: values) if variable.per_system else (lambda values: values[:, 0]),
    )
