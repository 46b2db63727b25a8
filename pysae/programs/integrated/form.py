"""A Gaussian mixed model as a Stan program that samples only its variances.

No name or label of the user's reaches the source.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from pysae.arrays import Floats
from pysae.effects.mixed_model import Correlation, MixedModel
from pysae.formula.splines import Spline
from pysae.latent.model import LatentModel
from pysae.programs import stan_source
from pysae.programs.base import Output, flattened
from pysae.programs.integrated import stan_data
from pysae.programs.integrated.condensing import condensed

# Beyond this, a plain Fay-Herriot fit samples only its parameters; theta is drawn when needed.
MAX_HELD_AREAS = 2000


@dataclass(frozen=True)
class Structure:
    """All that the program's text depends on. Sizes and priors travel as data.

    The correlations are ``"free"``, ``"known"`` or None.
    """

    has_sds: bool
    has_free_sds: bool
    has_penalised: bool
    has_walk_correlation: bool
    has_area_effect: bool
    has_several_area_effects: bool
    area_correlation: str | None
    has_row_effect: bool
    has_cell_effect: bool
    row_correlation: str | None
    cell: str | None
    area_process: str
    estimates_sampling_correlation: bool
    n_autocorrelations: int
    written_splines: tuple[Spline, ...]


def structure(model: MixedModel, standalone: bool = False) -> Structure:
    def kind(correlation: Correlation | None) -> str | None:
        if correlation is None:
            return None
        return "known" if model.is_known(correlation) else "free"

    effects, row, serial = model.area_effects, model.row_effect, model.serial
    process = serial.process if serial else "none"
    return Structure(
        has_sds=bool(model.sd_parameters),
        has_free_sds=bool(model.free_sds),
        has_penalised=bool(model.shared),
        has_walk_correlation=model.walk_correlation is not None,
        has_area_effect=effects is not None,
        has_several_area_effects=effects is not None and len(effects.stems) > 1,
        area_correlation=kind(effects.correlation if effects else None),
        has_row_effect=row is not None,
        has_cell_effect=row is not None or process != "none",
        row_correlation=kind(row.correlations[0] if row and row.correlations else None),
        cell=model.cell,
        area_process=process,
        estimates_sampling_correlation=bool(serial and serial.sampling_correlation is None),
        n_autocorrelations=len(model.autocorrelations),
        written_splines=tuple(each.spline for each in model.design.splines) if standalone else (),
    )


class IntegratedForm:
    init_radius = 2.0
    record: ClassVar[Mapping[str, str]] = {}

    def __init__(self, latent: LatentModel, outputs: Sequence[Output]) -> None:
        self._latent, self._outputs, model = latent, outputs, latent.model
        # The hand-written programs have an area effect of unknown variance, and nothing else.
        names = [str(each.name) for each in model.sd_parameters]
        self._is_fay_herriot = (
            names == ["area_sd"] and len(model.survey.keys.columns) == 1 and not model.known
        )
        self._is_condensed = self._is_fay_herriot and len(model.survey.direct) > MAX_HELD_AREAS

    def source(self, standalone: bool = False) -> str:
        if self._is_condensed and not standalone:
            return stan_source.hand_written("fay_herriot_many.stan")
        if self._is_fay_herriot:
            return stan_source.hand_written("fay_herriot.stan")
        switches = vars(structure(self._latent.model, standalone))
        return stan_source.rendered("mixed_model.stan.jinja", switches)

    def stan_data(self, standalone: bool = False) -> Mapping[str, Any]:
        model = self._latent.model
        write_splines = standalone and bool(model.design.splines)
        data = stan_data.stan_data(model, self._latent.scaled, write_splines=write_splines)
        return data | condensed(data) if self._is_condensed and not standalone else data

    def variables(self, by_row: Sequence[str]) -> list[str]:
        kept = () if self._is_condensed else by_row
        return list(dict.fromkeys([*kept, *(each.variable for each in self._outputs)]))

    def from_stan(
        self, variables: Mapping[str, Floats], by_row: Sequence[str]
    ) -> dict[str, Floats]:
        return flattened(variables)

    def sampled_outputs(self) -> Sequence[Output]:
        return [each for each in self._outputs if each.is_parameter]
