"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

_MODEL, _FITTING = "Model", "Fitting"

Out = Annotated[Path, Option(help="The folder to write into.", metavar="DIR")]
Force = Annotated[bool, Option("--force", help="Replace results that are already there.")]
Data = Annotated[Path | None, Option(help="The folder that holds the tables.", metavar="DIR")]
Level = Annotated[float | None, Option(help="The level of intervals.", show_default="0.95")]


def _model(words: str, metavar: str = "COL") -> object:
    return Option(help=words, metavar=metavar, rich_help_panel=_MODEL)


def _fitting(words: str, default: str) -> object:
    return Option(help=words, show_default=default, rich_help_panel=_FITTING)


ModelName = Annotated[str | None, _model("fh, gnk, spm or sprwm.", "NAME")]
Formula = Annotated[str | None, _model('Such as "y ~ spline(x, knots=5) + C(region)".', "F")]
Area = Annotated[str | None, _model("The column of areas.")]
Time = Annotated[str | None, _model("The column of times.")]
Se = Annotated[str | None, _model("The column of standard errors.")]
Var = Annotated[str | None, _model("Or the column of sampling variances.")]
Moe = Annotated[str | None, _model("Or the column of margins of error.")]
MoeLevel = Annotated[float | None, _model("The margins' level; 0.90 unless given.", "P")]
Priors = Annotated[str | None, _model("default or paper.", "NAME")]

Method = Annotated[str | None, _fitting("hb, for hierarchical Bayes.", "hb")]
Engine = Annotated[str | None, _fitting("embedded or cmdstan.", "embedded")]
Seed = Annotated[int | None, _fitting("The sampler's seed.", "1")]
Chains = Annotated[int | None, _fitting("The number of chains.", "4")]
Draws = Annotated[int | None, _fitting("The draws kept from each chain.", "1000")]
