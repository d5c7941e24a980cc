"""The page of a fit."""

from typing import Any

import numpy as np

from fe_ibc.fitting.measurements import UNITS
from fe_ibc.output.drawing import page
from fe_ibc.output.drawing.page import counted, paragraph

_METHOD = (
    "An uncertainty is one standard deviation of the linearised fit, with the misfits taken as "
    "independent. It leaves out the model's own error."
)


def fit_page(title: str, result: dict[str, Any], picture: bytes) -> str:
    """`result` is the content of fit.json."""
    records, groups = result["parameters"], result["indistinguishable"]
    work = f"{counted(result['iterations'], 'iteration')} and {counted(result['runs'], 'run')}"
    work += f", of which {result['failed_runs']} failed" * bool(result["failed_runs"])
    parts = [paragraph(f"The fit converged after {work}. fitted.toml is the case with its values.")]
    if result["status"] != "done":
        text = (
            f"The fit did not converge in {work}. The values below are only the best so far, and "
            "their uncertainties do not hold. Go on with --resume and a larger --max-iterations."
        )
        parts = [paragraph(text, "failed")]
    parts += page.warnings(result["warnings"])
    rows = [_row(key, record) for key, record in records.items()]
    parts += ["<h2>Values</h2>", page.table(rows, [*rows[0]]), paragraph(_METHOD, "note")]

    misfits = ", ".join(
        f"{_quantity(rms, UNITS[name] * (result['units'] == 'SI'))} in {page.heading(name)}"
        for name, rms in result["rms"].items()
    )
    text = f"Dots are the data, and lines the fit. The rms residual is {misfits}."
    parts += ["<h2>Data, fit and residuals</h2>", paragraph(text), page.image("the fit", picture)]
    if len(records) > 1:
        parts.append("<h2>What the data can tell apart</h2>")
        parts += [
            paragraph(f"The data cannot tell apart {' and '.join(group)}.", "warning")
            for group in groups
        ] or [paragraph("No value can stand in for another.")]
        rows = [
            {"correlation": key, **dict(zip(records, np.round(line, 3).tolist(), strict=True))}
            for key, line in zip(records, result["correlation"], strict=True)
        ]
        parts.append(page.table(rows, [*rows[0]]))
    return page.document(f"Fit: {title}" if title else "Fit", parts)


def _row(key: str, record: dict[str, Any]) -> dict[str, str]:
    unit, uncertainty = record["unit"], record["uncertainty"]
    size = (
        "not fixed by the data" if uncertainty is None else f"± {_quantity(uncertainty, unit, 2)}"
    )
    return {
        "key": key,
        "value": _quantity(record["value"], unit, 5),
        "uncertainty": size,
        "start": _quantity(record["start"], unit, 5),
        "remark": "at a bound" * record["at_bound"],
    }


def _quantity(value: float, unit: str | None, digits: int = 3) -> str:
    value, unit = (value / 1e6, "MPa") if unit == "Pa" else (value, unit)
    return f"{value:.{digits}g} {unit or ''}".strip()
