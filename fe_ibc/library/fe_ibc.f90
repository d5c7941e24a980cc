! The grain-boundary law of fe_ibc.c for Fortran 2008. fe_ibc.h describes each argument.
! Part of fe_ibc, under the MIT licence. fe_ibc format_version 1
!
! Vectors are columns, as in directions(3, n), and by_pile_up(i, j) is flux i by pile-up j.
module fe_ibc
  use, intrinsic :: iso_c_binding
  implicit none
  private
  public :: fe_ibc_create, fe_ibc_destroy, fe_ibc_update, fe_ibc_message

  integer, parameter, public :: fe_ibc_ok = 0, fe_ibc_bad_constant = 1, fe_ibc_bad_geometry = 2, &
    fe_ibc_bad_step = 3, fe_ibc_no_memory = 4, fe_ibc_not_converged = 5
  integer, parameter, public :: fe_ibc_paper = 0, fe_ibc_energetic = 1
  integer, parameter :: wrong_shape = -1

  type, bind(c), public :: fe_ibc_constants
    integer(c_int) :: force = fe_ibc_paper
    real(c_double) :: kappa = 0
    real(c_double) :: rate = 0, resistance = 0, exponent = 1
    real(c_double) :: alignment_deg = 0, residual_cost = -1, debris = 0
    real(c_double) :: width = 0, burgers = 0, initial_density = 0
    real(c_double) :: glide_speed = 0, glide_resistance = 1, glide_exponent = 1
    real(c_double) :: mean_modulus = 0
    real(c_double) :: line_direction(3) = 0
  end type

  type, public :: fe_ibc_law
    type(c_ptr) :: handle = c_null_ptr
    integer :: systems = 0, own_systems = 0, columns = 0, state_size = 0
    real(c_double), allocatable :: incidence(:), own_directions(:, :)
  end type

  interface
    integer(c_int) function create(constants, counts, directions, plane_normals, burgers, moduli, &
        normal, own_count, own_directions, law) bind(c, name="fe_ibc_create")
      import
      type(fe_ibc_constants), intent(in) :: constants
      integer(c_int), intent(in) :: counts(2)
      real(c_double), intent(in) :: directions(*), plane_normals(*), burgers(*), moduli(2), normal(3)
      integer(c_int), value :: own_count
      type(c_ptr), value :: own_directions
      type(c_ptr), intent(out) :: law
    end function

    subroutine destroy(law) bind(c, name="fe_ibc_destroy")
      import
      type(c_ptr), value :: law
    end subroutine

    subroutine describe(law, incidence, own_directions, columns, mobility) &
        bind(c, name="fe_ibc_describe")
      import
      type(c_ptr), value :: law, columns, mobility
      real(c_double), intent(out) :: incidence(*), own_directions(*)
    end subroutine

    integer(c_int) function state_size(law) bind(c, name="fe_ibc_state_size")
      import
      type(c_ptr), value :: law
    end function

    integer(c_int) function update(law, pile_up, stress, traction, dt, layer, state, new_state, &
        flux, by_pile_up, by_stress, by_traction, debris) bind(c, name="fe_ibc_update")
      import
      type(c_ptr), value :: law
      real(c_double), value :: dt, layer
      real(c_double), intent(in) :: pile_up(*), stress(*), traction(*), state(*)
      real(c_double), intent(out) :: new_state(*), flux(*), debris(2)
      real(c_double), intent(out) :: by_pile_up(*), by_stress(*), by_traction(*)
    end function

    type(c_ptr) function message(code) bind(c, name="fe_ibc_message")
      import
      integer(c_int), value :: code
    end function

    integer(c_size_t) function strlen(text) bind(c)
      import
      type(c_ptr), value :: text
    end function
  end interface

contains

  ! With no own_directions the boundary is a general one if it has a width, and otherwise bonded.
  integer function fe_ibc_create(constants, counts, directions, plane_normals, burgers, moduli, &
      normal, law, own_directions) result(code)
    type(fe_ibc_constants), intent(in) :: constants
    integer, intent(in) :: counts(2)
    real(c_double), intent(in) :: directions(:, :), plane_normals(:, :), burgers(:)
    real(c_double), intent(in) :: moduli(2), normal(3)
    type(fe_ibc_law), intent(out) :: law
    real(c_double), intent(in), optional :: own_directions(:, :)
    real(c_double), allocatable, target :: own(:, :)
    type(c_ptr) :: own_address
    integer :: n, k

    n = sum(counts)
    k = merge(2, 0, constants%width > 0)
    own_address = c_null_ptr
    code = wrong_shape
    if (any(shape(directions) /= [3, n]) .or. any(shape(plane_normals) /= [3, n])) return
    if (size(burgers) /= n) return
    if (present(own_directions)) then
      if (size(own_directions, 1) /= 3) return
      k = size(own_directions, 2)
      allocate(own(3, k))
      own = own_directions
      if (k > 0) own_address = c_loc(own)
    end if
    code = create(constants, int(counts, c_int), directions, plane_normals, burgers, moduli, normal, &
      int(k, c_int), own_address, law%handle)
    if (code /= fe_ibc_ok) return
    law%systems = n
    law%own_systems = k
    law%columns = n + 2 * k
    law%state_size = state_size(law%handle)
    allocate(law%incidence(n), law%own_directions(3, k))
    call describe(law%handle, law%incidence, law%own_directions, c_null_ptr, c_null_ptr)
  end function

  subroutine fe_ibc_destroy(law)
    type(fe_ibc_law), intent(inout) :: law
    call destroy(law%handle)
    law = fe_ibc_law()
  end subroutine

  ! Advances `state`, unless it fails.
  integer function fe_ibc_update(law, pile_up, stress, traction, dt, layer, state, flux, &
      by_pile_up, by_stress, by_traction, debris) result(code)
    type(fe_ibc_law), intent(in) :: law
    real(c_double), intent(in) :: pile_up(:), stress(:), traction(:), dt, layer
    real(c_double), intent(inout) :: state(:)
    real(c_double), intent(out) :: flux(:)
    real(c_double), intent(out), optional :: by_pile_up(law%columns, law%systems), &
      by_stress(law%columns, law%systems), by_traction(law%columns, law%own_systems), debris(2)
    real(c_double) :: new_state(size(state)), lines(2), pile_up_rows(law%systems, law%columns), &
      stress_rows(law%systems, law%columns), traction_rows(law%own_systems, law%columns)

    code = wrong_shape
    if (any([size(pile_up), size(stress), size(traction), size(state), size(flux)] /= &
      [law%systems, law%systems, law%own_systems, law%state_size, law%columns])) return
    code = update(law%handle, pile_up, stress, traction, dt, layer, state, new_state, flux, &
      pile_up_rows, stress_rows, traction_rows, lines)
    if (code /= fe_ibc_ok) return
    state = new_state
    if (present(by_pile_up)) by_pile_up = transpose(pile_up_rows)
    if (present(by_stress)) by_stress = transpose(stress_rows)
    if (present(by_traction)) by_traction = transpose(traction_rows)
    if (present(debris)) debris = lines
  end function

  function fe_ibc_message(code) result(text)
    integer, intent(in) :: code
    character(:), allocatable :: text
    character(kind=c_char), pointer :: letters(:)

    if (code == wrong_shape) then
      text = "an array has the wrong shape; the law's systems, own_systems, columns and " &
        // "state_size give the sizes, and vectors are columns"
      return
    end if
    call c_f_pointer(message(int(code, c_int)), letters, [strlen(message(int(code, c_int)))])
    text = transfer(letters, repeat(" ", size(letters)))
  end function
end module
