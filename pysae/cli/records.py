"""The command that makes direct estimates. The library is imported late, so that help is quick."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from pysae.cli import options as opt

_DESIGN: opt.Group = {
    "strata": (list[str], "COL", "The column of strata; repeat it to cross several."),
    "cluster": (list[str], "COL", "The column of PSUs; repeat it for later stages."),
    "fpc": (list[str], "COL", "Population counts or sampling fractions; one for each stage."),
    "lonely": (
        str,
        "NAME",
        "For strata with one PSU: adjust, average, certainty, adjust-domain or average-domain.",
    ),
    "replicates": (list[str], "GLOB", 'Replicate weights, such as "pwgtp*"; repeatable.'),
    "replicate_type": (str, "NAME", "sdr (the ACS and CPS), jk1, jkn, brr, fay or bootstrap."),
    "replicate_scale": (float, "X", "The survey's published scale, in place of the type's own."),
}
_KEYS: opt.Group = {
    "area": (list[str], "COL", "The column of areas; repeat it to cross several."),
    "subgroup": opt.SUBGROUP,
    "time": opt.KEYS["time"],
}
_MEASURE: opt.Group = {
    "denominator": (str, "COL", "The column under a ratio."),
    "threshold": (str, "X", "The poverty line, or its column, for head-count and gap."),
    "category": (list[str], "VALUE", "A value to count, such as Yes; repeatable."),
    "where": (list[str], "TEXT", 'A subpopulation, such as "SEX=2" or "AGEP>=16"; repeatable.'),
}


@opt.grouped(measure=_MEASURE, keys=_KEYS, design=_DESIGN, reading=opt.READING)
def direct(
    file: Annotated[Path, Argument(help="A file with a row for each of a survey's records.")],
    value: Annotated[str, Option(help="The column of values.", metavar="COL")],
    weight: Annotated[str, Option(help="The column of survey weights.", metavar="COL")],
    out: opt.Out,
    keys: dict[str, Any],
    design: dict[str, Any],
    reading: dict[str, Any],
    measure: dict[str, Any],
    statistic: Annotated[
        str,
        Option(
            help="mean, total, ratio, median, head-count, gap or gini.",
            metavar="NAME",
            rich_help_panel="What to estimate",
        ),
    ] = "mean",
    force: opt.Force = False,
) -> None:
    """Make direct estimates and their standard errors from a survey's records."""
    from pysae.cli.printing import tell
    from pysae.design_based.estimation import direct_table
    from pysae.design_based.request import Request
    from pysae.outputs.folder import OutputFolder
    from pysae.tables.numerals import PLAIN
    from pysae.tables.options import ReadOptions
    from pysae.tables.records import open_records
    from pysae.tables.writing import write_table

    if PLAIN.fullmatch(measure.get("threshold", "")):
        measure["threshold"] = float(measure["threshold"])
    request = Request(value, weight, statistic=statistic, **measure, **keys, **design)
    folder = OutputFolder(out, ["direct.csv"], force, [file])
    table = direct_table(open_records(file, options=ReadOptions(**reading)), request)
    with folder.writing() as scratch:
        write_table(table, scratch / "direct.csv")
    tell(
        f"Wrote {out / 'direct.csv'}. Records used: {table['n'].sum():,}; estimates: "
        f"{table['direct'].count():,}; standard errors: {table['direct_se'].count():,}."
    )
