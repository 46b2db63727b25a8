"""The tutorial's spreadsheet: the simulated panel, laid out as people save one."""

from pathlib import Path

import numpy as np
import pandas as pd
from openpyxl import Workbook

DATA = Path(__file__).parents[1] / "data"

if __name__ == "__main__":
    panel = pd.read_csv(DATA / "state-income" / "simulated_panel.csv")
    number = pd.factorize(panel.area)[0]
    households = np.random.default_rng(1).lognormal(14, 0.8, number.max() + 1).round(-3)
    book = Workbook()
    sheet = book.active
    sheet.append(["SIMULATED median household income; the areas describe no real place"])
    sheet.append([])
    sheet.append(["Area", "Region", "Year", "Households", "Median", "Margin", "Tax income"])
    for k, row in zip(number, panel.itertuples(), strict=True):
        survey = [row.survey_median, round(1.645 * row.survey_se)]
        survey = ["N", "N"] if (row.area, row.year) == ("S07", 1997) else survey
        region = ("North", "East", "South", "West")[k % 4]
        sheet.append([row.area, region, row.year, households[k], *survey, row.mean_tax_income])
    for cell in sheet["E"]:
        cell.number_format = "$#,##0"
    book.save(DATA / "tutorial" / "incomes.xlsx")
