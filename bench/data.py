"""Public data sets that the project does not ship, and schemas for them. See docs/benchmarks.md."""

import os
from pathlib import Path
from typing import Any

FOLDER = Path(os.environ.get("GAMMATWO_DATA", Path(__file__).resolve().parents[2] / "shared/data"))


def path(name: str) -> Path:
    if not (FOLDER / name).exists():
        raise FileNotFoundError(f"{name} is absent; set GAMMATWO_DATA to the folder that holds it")
    return FOLDER / name


def _values(text: str) -> dict[str, list[str]]:
    return {"values": text.split()}


_ADULT_COLUMNS = {
    "age": {"range": [17, 90]},
    "workclass": _values(
        "Private Self-emp-not-inc Self-emp-inc Federal-gov Local-gov State-gov Without-pay "
        "Never-worked"
    ),
    "education": _values(
        "Preschool 1st-4th 5th-6th 7th-8th 9th 10th 11th 12th HS-grad Some-college Assoc-voc "
        "Assoc-acdm Bachelors Masters Prof-school Doctorate"
    ),
    "education_num": {"range": [1, 16]},
    "marital_status": _values(
        "Married-civ-spouse Divorced Never-married Separated Widowed Married-spouse-absent "
        "Married-AF-spouse"
    ),
    "occupation": _values(
        "Tech-support Craft-repair Other-service Sales Exec-managerial Prof-specialty "
        "Handlers-cleaners Machine-op-inspct Adm-clerical Farming-fishing Transport-moving "
        "Priv-house-serv Protective-serv Armed-Forces"
    ),
    "relationship": _values("Wife Own-child Husband Not-in-family Other-relative Unmarried"),
    "race": _values("White Asian-Pac-Islander Amer-Indian-Eskimo Other Black"),
    "sex": _values("Female Male"),
    "capital_gain": {"bins": [0, 1, 2500, 5000, 7500, 10000, 20000, 50000, 100000]},
    "capital_loss": {"bins": [0, 1, 1000, 1500, 2000, 2500, 5000]},
    "hours_per_week": {"range": [1, 99]},
    "native_country": _values(
        "United-States Cambodia England Puerto-Rico Canada Germany Outlying-US(Guam-USVI-etc) "
        "India Japan Greece South China Cuba Iran Honduras Philippines Italy Poland Jamaica "
        "Vietnam Mexico Portugal Ireland France Dominican-Republic Laos Ecuador Taiwan Haiti "
        "Columbia Hungary Guatemala Nicaragua Scotland Thailand Yugoslavia El-Salvador "
        "Trinadad&Tobago Peru Hong Holand-Netherlands"
    ),
    "income": _values("<=50K >50K"),
}
ADULT_HEADER = [*list(_ADULT_COLUMNS)[:2], "fnlwgt", *list(_ADULT_COLUMNS)[2:]]
ADULT: dict[str, Any] = {
    "table": "adult",
    "source": {"header": ADULT_HEADER},
    "columns": _ADULT_COLUMNS,
}
CDNOW: dict[str, Any] = {
    "table": "purchases",
    "unit": {"column": "customer_id", "max_rows": 5},
    "columns": {
        "date": {"range": ["1997-01-01", "1998-06-30"]},
        "number_of_cds": {"range": [1, 20]},
        "dollar_value": {"bins": [0, 10, 15, 20, 30, 50, 100, 200, 500]},
    },
}
PUMS: dict[str, Any] = {
    "table": "pums",
    "columns": {
        "age": {"range": [18, 100]},
        "sex": {"values": [0, 1]},
        "educ": {"range": [1, 16]},
        "race": {"range": [1, 6]},
        "income": {"bins": [0, 10000, 25000, 50000, 100000, 200000, 500000]},
        "married": {"values": [0, 1]},
    },
}
