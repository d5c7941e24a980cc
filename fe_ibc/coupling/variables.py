"""The state variables as Functions."""

from dolfinx import fem

from fe_ibc.fem import bindings
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.solver.state import Values
from fe_ibc.solver.variables.declaration import Place
from fe_ibc.solver.variables.evolution import Variables


class VariableFunctions:
    """One for each variable that results give and that evolves, with all its components."""

    def __init__(self, space: Discretisation, variables: Variables) -> None:
        self._domain = space.domain
        self._variables = [
            variable for variable in variables if variable.shown and variable.evolves
        ]
        self.by_name: dict[str, fem.Function] = {}
        for variable in self._variables:
            shape = variable.first.shape[1:]
            if variable.place is Place.GRAIN:
                function = space.cell_coefficient(shape)
            elif variable.place is Place.POINT:
                function = fem.Function(space.points.fields.space(shape))
            else:
                function = fem.Function(
                    bindings.numbered_space(self._domain.mesh, space.nodes, shape)
                )
            self.by_name[variable.name] = function
        self.show(variables.first())

    def show(self, values: Values) -> None:
        """Collective."""
        for variable in self._variables:
            setter = (
                self._domain.set_by_grain if variable.place is Place.GRAIN else bindings.set_own
            )
            setter(self.by_name[variable.name], values[variable.name])
