"""Published models of sunlight on its way through the air and onto a panel.

Irradiance is in W/m²: GHI is global horizontal, DHI diffuse horizontal and DNI direct normal.
`extraterrestrial` is the DNI above the air. NaN in gives NaN out, except where noted.
"""

import numpy as np

from dayahead.numerics.arrays import FloatArray, clipped

LINKE_TURBIDITY = 3.0
ALBEDO = 0.2

# Kasten and Young's a, b in degrees, and c.
KASTEN_YOUNG = (0.50572, 6.07995, 1.6364)
# Air pressure falls by a factor of e over this height.
PRESSURE_SCALE_HEIGHT_M = 8434.5

# Ineichen and Perez's cg1 and cg2 are straight lines in altitude: (at sea level, per metre).
INEICHEN_CG1 = (0.868, 5.09e-5)
INEICHEN_CG2 = (0.0387, 3.92e-5)
# The scale heights in their fh1, for clean air, and fh2, for turbidity.
INEICHEN_FH1_M, INEICHEN_FH2_M = 8000.0, 1250.0

# Erbs' three pieces meet at these clearness indices.
ERBS_OVERCAST_KT, ERBS_CLEAR_KT = 0.22, 0.8
ERBS_OVERCAST_SLOPE = 0.09
ERBS_QUARTIC = (12.336, -16.638, 4.388, -0.1604, 0.9511)  # highest power first
ERBS_CLEAR_FRACTION = 0.165

ASHRAE_B0 = 0.05


def kasten_young_air_mass(cos_zenith: FloatArray) -> FloatArray:
    """The length of the sun's path through the air, relative to the vertical at sea level.

        m = 1 / (sin(e) + a * (e + b)^-c)

    e is the sun's elevation in degrees, and `cos_zenith`, its sine, must not be negative.
    Kasten and Young 1989, Applied Optics 28, 4735-4738.

    >>> kasten_young_air_mass(np.array([1.0, 0.5, 0.0])).round(2)
    array([ 1.  ,  1.99, 37.92])
    """
    a, b, c = KASTEN_YOUNG
    elevation = np.degrees(np.arcsin(np.minimum(cos_zenith, 1)))
    return 1 / (cos_zenith + a * (elevation + b) ** -c)


def ineichen_perez_ghi(
    cos_zenith: FloatArray, extraterrestrial: FloatArray, altitude_m: float
) -> FloatArray:
    """GHI under a clear sky, in W/m². It is zero once the sun has set.

        GHI = cg1 * extraterrestrial * cos(zenith) * exp(-cg2 * m * (fh1 + fh2 * (TL - 1)))

    m is the air mass at the site's pressure, and TL the Linke turbidity, which is fixed here.
    Ineichen and Perez 2002, Solar Energy 73, 151-157.
    """
    cos_zenith = np.maximum(cos_zenith, 0)
    cg1 = INEICHEN_CG1[0] + INEICHEN_CG1[1] * altitude_m
    cg2 = INEICHEN_CG2[0] + INEICHEN_CG2[1] * altitude_m
    fh1, fh2 = np.exp(-altitude_m / INEICHEN_FH1_M), np.exp(-altitude_m / INEICHEN_FH2_M)
    relative_pressure = np.exp(-altitude_m / PRESSURE_SCALE_HEIGHT_M)
    optical_depth = cg2 * relative_pressure * (fh1 + fh2 * (LINKE_TURBIDITY - 1))
    transmittance = np.exp(-optical_depth * kasten_young_air_mass(cos_zenith))
    return cg1 * extraterrestrial * cos_zenith * transmittance


def erbs_diffuse_fraction(clearness: FloatArray) -> FloatArray:
    """DHI / GHI from the clearness index, kt = GHI / (extraterrestrial * cos(zenith)).

        1 - 0.09 kt         up to kt = 0.22
        a quartic in kt     up to kt = 0.8
        0.165               above that, and for NaN

    Erbs, Klein and Duffie 1982, Solar Energy 28, 293-302, equation 1.
    """
    overcast = 1 - ERBS_OVERCAST_SLOPE * clearness
    broken = np.polyval(ERBS_QUARTIC, clearness)
    brighter = np.where(clearness <= ERBS_CLEAR_KT, broken, ERBS_CLEAR_FRACTION)
    return np.where(clearness <= ERBS_OVERCAST_KT, overcast, brighter)


def hay_davies_sky_diffuse(
    dhi: FloatArray,
    dni: FloatArray,
    extraterrestrial: FloatArray,
    beam_ratio: FloatArray,
    cos_tilt: FloatArray | float,
) -> FloatArray:
    """The sky's diffuse irradiance on a tilted plane, in W/m².

        E = DHI * (A * Rb + (1 - A) * (1 + cos(tilt)) / 2),  A = DNI / extraterrestrial

    The share A comes from around the sun, and the rest evenly from the whole sky. Rb is
    `beam_ratio`, cos(incidence) / cos(zenith). Hay and Davies 1980, Proceedings of the First
    Canadian Solar Radiation Data Workshop.
    """
    anisotropy = dni / extraterrestrial
    return dhi * (anisotropy * beam_ratio + (1 - anisotropy) * ((1 + cos_tilt) / 2))


def ground_reflected(
    ghi: FloatArray, cos_tilt: FloatArray | float, albedo: FloatArray | float = ALBEDO
) -> FloatArray:
    """What evenly bright ground adds on a plane, in W/m²: GHI * albedo * (1 - cos(tilt)) / 2."""
    return ghi * (albedo * (1 - cos_tilt) / 2)


def row_view_factors(
    cos_tilt: FloatArray | float, ground_cover: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """In endless rows: how much sky the ground sees, and how much sky and ground the rear does.

        (a + b) / 2 - g,   (1 + g - a) / 2g,   (1 + g - b) / 2g
        a, b = sqrt(1 + g² ± 2g cos(tilt))

    g is `ground_cover`. a and b are the diagonals of the space between two rows, in units of the
    rows' spacing, and the factors follow from Hottel's rule of crossed strings.

    >>> [round(float(each), 2) for each in row_view_factors(0.0, 0.75)]
    [0.5, 0.33, 0.33]
    """
    g = ground_cover
    a, b = (np.sqrt(1 + g * g + sign * 2 * g * cos_tilt) for sign in (1, -1))
    return (a + b) / 2 - g, (1 + g - a) / (2 * g), (1 + g - b) / (2 * g)


def ashrae_incidence_modifier(cos_incidence: FloatArray) -> FloatArray:
    """The share of the beam that passes the glass, relative to a beam that meets it squarely.

        IAM = 1 - b0 * (1 / cos(incidence) - 1), kept between 0 and 1

    `cos_incidence` must be above zero. Souka and Safwat 1966, Solar Energy 10, 170-174, as
    adopted in ASHRAE standard 93-77.

    >>> ashrae_incidence_modifier(np.array([1.0, 0.5, 0.01]))
    array([1.  , 0.95, 0.  ])
    """
    return clipped(1 - ASHRAE_B0 * (1 / cos_incidence - 1), 0, 1)
