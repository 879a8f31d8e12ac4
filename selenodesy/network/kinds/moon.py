"""The Moon's own parameters: its mass, field, libration and place."""

from __future__ import annotations

import numpy as np

from selenodesy._arrays import Floats
from selenodesy.astro.time import Time
from selenodesy.dynamics.field import GravityField, term_names
from selenodesy.dynamics.libration import RotationModel
from selenodesy.errors import InputError
from selenodesy.estimation.parameters import Group
from selenodesy.network.parts import Parts
from selenodesy.network.project import Project
from selenodesy.observations.moon import Moon

_LIBRATION_UNITS = dict.fromkeys("xyz", "arcsec") | {f"rate_{a}": "arcsec/day" for a in "xyz"}


def contribute(parts: Parts) -> None:
    project = parts.project
    field = field_of(project)
    defaults = RotationModel(project.ephemeris, project.ephemeris.span[0]).defaults
    units = {"gm": "m^3/s^2", "beta": "", "k2": ""}
    values = [field.gm, defaults["moon.beta"], defaults["moon.k2"]]
    parts.add_group(Group.of("moon", None, units, values))
    if project.settings.moon.rotation == "integrated":
        parts.add_group(Group.of("libration", None, _LIBRATION_UNITS))

    terms = [name.removeprefix("gravity.") for name in term_names(field.degree)]
    parts.add_group(Group.of("gravity", None, dict.fromkeys(terms, ""), coefficients(field)))
    parts.add_group(Group.of("ephemeris", None, dict.fromkeys(("radial", "along", "cross"), "m")))


def field_of(project: Project) -> GravityField:
    """The project's field, or else the ephemeris's, cut at the project's degree."""
    field = project.field or GravityField.of_ephemeris(project.ephemeris)
    return field.truncated(project.settings.moon.degree)


def coefficients(field: GravityField) -> Floats:
    """The field's terms in the order of `term_names`."""
    degree, order = np.tril_indices(field.degree + 1)
    pairs = np.column_stack([field.c[degree, order], field.s[degree, order]])
    return pairs[np.column_stack([degree >= 2, (degree >= 2) & (order > 0)])]


def build_moon(project: Project, first_observation: Time, span: Time) -> Moon:
    """The Moon over a span that holds every observation and arc."""
    settings, ephemeris, field = project.settings.moon, project.ephemeris, field_of(project)
    model = None
    if settings.rotation == "integrated":
        epoch = first_observation if settings.epoch is None else Time.parse(settings.epoch)
        try:
            ephemeris.require(epoch)
        except InputError as error:
            raise InputError(f"moon.epoch: {error.problem}", error.remedy, project.source) from None
        model = RotationModel(ephemeris, epoch, settings.interior, settings.torque_degree)
    return Moon(ephemeris, field, coefficients(field), model, span)
