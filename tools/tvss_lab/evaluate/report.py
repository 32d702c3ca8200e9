"""The results as one self-contained HTML page, and as a few lines of text."""

from __future__ import annotations

import base64
from typing import Any

import jinja2

from tvss_lab.evaluate import figures, paper, plots, words


def html(results: dict[str, Any]) -> str:
    def plot(name: str) -> str:
        image = plots.svg(getattr(plots, name), results).encode()
        return "data:image/svg+xml;base64," + base64.b64encode(image).decode()

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tvss_lab.evaluate", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(results, paper=paper, words=words, rows=figures.select, plot=plot)
    return environment.get_template("report.html.j2").render()


def summary(results: dict[str, Any]) -> str:
    run, emulator = results["run"], results["emulator"]
    lines = [f"Emulated, {run['passes']} passes per speed, CPU time scaled to the paper's board:"]
    lines += words.verdicts(results["targets"], run["passes"])
    lines.append(
        f"The baselines are {100 * results['fit_rms']:.1f} points (RMS) from the paper's field results."
    )
    lines.append(
        f"Of {emulator['real_time_passes']} passes in real time, {emulator['redone']} were redone "
        f"and {emulator['kept_with_lag']} were kept though the emulator lagged."
    )
    return "\n".join(lines)
