! The periodic bicrystal by finite elements, with the boundary as an Abaqus user element.
! Abaqus itself has not run it.
!
!   fe-ibc export --library law
!   gcc -O2 -c law/fe_ibc.c && gfortran law/fe_ibc.f90 bicrystal.f90 fe_ibc.o -o bicrystal
!   ./bicrystal CELLS [steep]
!
! Each grain has one slip system. The mesh runs from the middle of one grain to that of the other,
! with two nodes on the boundary. There, equilibrium gives tau = tau_0 - H slip.

module crystals
  implicit none
  double precision, parameter :: pi = acos(-1d0), shear = 0.2d0, b = 1d-3, mobility = 0.2d0
  double precision, parameter :: theta(2) = [15, 40] * pi / 180, back_stress = pi / 3 * 0.2d0**2
  double precision, parameter :: applied(2) = shear * cos(2 * theta)
  double precision, parameter :: hardening(2) = pi * sin(2 * theta)**2
end module

! U has the slip on each side. PROPS are the force, kappa, q*, f*, n and the layer's thickness.
! SVARS are the slips that have passed, the pile-ups, and the law's state.
subroutine uel(rhs, amatrx, svars, energy, ndofel, nrhs, nsvars, props, nprops, coords, mcrd, &
    nnode, u, du, v, a, jtype, time, dtime, kstep, kinc, jelem, params, ndload, jdltyp, adlmag, &
    predef, npredf, lflags, mlvarx, ddlmag, mdload, pnewdt, jprops, njprop, period)
  use crystals
  use fe_ibc
  implicit none
  integer :: ndofel, nrhs, nsvars, nprops, mcrd, nnode, jtype, kstep, kinc, jelem, ndload, npredf
  integer :: mlvarx, mdload, njprop, jdltyp(mdload, *), lflags(*), jprops(*)
  double precision :: rhs(mlvarx, *), amatrx(ndofel, ndofel), svars(nsvars), energy(8), props(*)
  double precision :: coords(mcrd, nnode), u(ndofel), du(mlvarx, *), v(ndofel), a(ndofel), time(2)
  double precision :: dtime, params(*), adlmag(mdload, *), predef(2, npredf, nnode)
  double precision :: ddlmag(mdload, *), pnewdt, period
  type(fe_ibc_constants) :: constants
  type(fe_ibc_law) :: law
  double precision :: directions(3, 2), normals(3, 2), flux(6), by_pile_up(6, 2), by_stress(6, 2)
  double precision :: layer, by_slip(2)
  integer :: code, i

  constants = fe_ibc_constants(force=nint(props(1)), kappa=props(2), rate=props(3), &
    resistance=props(4), exponent=props(5), width=0.01d0, burgers=b)
  layer = props(6)
  do i = 1, 2
    directions(:, i) = [cos(theta(i)), sin(theta(i)), 0d0]
    normals(:, i) = [-sin(theta(i)), cos(theta(i)), 0d0]
  end do
  ! A larger model would build each facet's law once, and keep it.
  code = fe_ibc_create(constants, [1, 1], directions, normals, [b, b], [back_stress, back_stress], &
    [1d0, 0d0, 0d0], law)
  if (code /= fe_ibc_ok) error stop fe_ibc_message(code)

  associate (passed => svars(1:2), pile_up => svars(3:4), reach => law%incidence)
    code = fe_ibc_update(law, (u - passed) / (b * layer), applied - hardening * u, &
      shear * law%own_directions(2, :), dtime, layer, svars(5:), flux, by_pile_up, by_stress)
    if (code == fe_ibc_ok) then
      passed = passed + dtime * flux(1:2) / reach
      pile_up = (u - passed) / (b * layer)
      rhs(1:2, 1) = -back_stress * b * pile_up * reach  ! the Robin term
      do i = 1, 2
        by_slip = by_pile_up(1:2, i) / (b * layer) - by_stress(1:2, i) * hardening(i)
        amatrx(:, i) = back_stress / layer * (merge(reach, 0d0, [1, 2] == i) - dtime * by_slip)
      end do
    else
      pnewdt = 0.25d0
    end if
  end associate
  call fe_ibc_destroy(law)
end subroutine

program bicrystal
  use crystals
  use fe_ibc, only: fe_ibc_paper, fe_ibc_energetic
  implicit none
  double precision, allocatable, dimension(:) :: slip, before, change, lower, diagonal, upper
  double precision :: props(6), svars(19), trial(19), dt, h
  integer :: cells, nodes, step, iteration
  character(20) :: word

  call get_command_argument(1, word)
  read (word, *) cells
  nodes = 2 * (cells + 1)
  h = 0.5d0 / cells
  props = [dble(fe_ibc_paper), 1d0, 0d0, 0d0, 1d0, 0.5d0 * h**2]
  if (command_argument_count() > 1) props(1:5) = [dble(fe_ibc_energetic), 0d0, 1d0, 1d-3, 3d0]
  allocate(slip(nodes), change(nodes), lower(nodes), diagonal(nodes), upper(nodes), source=0d0)
  svars = 0
  dt = 1d-3
  do step = 1, 150  ! ever longer steps, to the steady state
    before = slip
    do iteration = 1, 50
      call assemble_grains()
      call assemble_boundary()
      call solve_tridiagonal()
      slip = slip + change
      if (maxval(abs(change)) < 1d-11) exit
    end do
    if (iteration > 50) error stop "Newton's method did not converge"
    svars = trial
    dt = 1.2d0 * dt
  end do
  print "(a, 2es16.8)", "pile-ups", svars(3:4)
  print "(a, 2es16.8)", "slips in the middle", slip([1, nodes])
  print "(a, es16.8)", "interface density", norm2(svars(5:8))

contains

  ! slip rate / mobility = tau_0 - H slip + A cos^2(theta) slip'', with the vertex rule.
  subroutine assemble_grains()
    double precision :: stiffness
    integer :: cell, grain, ends(2)

    change = 0
    lower = 0
    diagonal = 0
    upper = 0
    do cell = 1, 2 * cells
      grain = merge(1, 2, cell <= cells)
      ends = cell + grain - [1, 0]
      stiffness = back_stress * cos(theta(grain))**2 / h
      change(ends) = change(ends) + stiffness * (slip(ends([2, 1])) - slip(ends)) + h / 2 * &
        (applied(grain) - hardening(grain) * slip(ends) - (slip(ends) - before(ends)) / (mobility * dt))
      diagonal(ends) = diagonal(ends) + stiffness + h / 2 * (hardening(grain) + 1 / (mobility * dt))
      upper(ends(1)) = -stiffness
      lower(ends(2)) = -stiffness
    end do
  end subroutine

  subroutine assemble_boundary()
    double precision :: rhs(2, 1), amatrx(2, 2), unused(8), pnewdt
    integer :: none(8), ends(2)

    ends = cells + [1, 2]
    trial = svars
    unused = 0
    none = 0
    pnewdt = 1
    call uel(rhs, amatrx, trial, unused, 2, 1, size(trial), props, size(props), unused, 1, 2, &
      slip(ends), unused, unused, unused, 1, unused, dt, 1, step, 1, unused, 0, none, unused, &
      unused, 1, none, 2, unused, 1, pnewdt, none, 0, 0d0)
    if (pnewdt < 1) error stop "the boundary asks for a shorter step"
    change(ends) = change(ends) + rhs(:, 1)
    diagonal(ends) = diagonal(ends) + [amatrx(1, 1), amatrx(2, 2)]
    upper(ends(1)) = amatrx(1, 2)
    lower(ends(2)) = amatrx(2, 1)
  end subroutine

  subroutine solve_tridiagonal()
    integer :: i

    do i = 2, nodes
      diagonal(i) = diagonal(i) - lower(i) / diagonal(i - 1) * upper(i - 1)
      change(i) = change(i) - lower(i) / diagonal(i - 1) * change(i - 1)
    end do
    change(nodes) = change(nodes) / diagonal(nodes)
    do i = nodes - 1, 1, -1
      change(i) = (change(i) - upper(i) * change(i + 1)) / diagonal(i)
    end do
  end subroutine
end program
