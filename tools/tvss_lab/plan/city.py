"""`make city`: the planner on SUMO's traffic in Berlin-Adlershof, for the figures in docs/planning.md."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from pathlib import Path

from tvss_lab.plan import words
from tvss_lab.plan.tally import Figures

SUMO_HOME = Path(os.environ.get("SUMO_HOME", "/usr/share/sumo"))
NETWORK = SUMO_HOME / "tools/game/DRT/osm.net.xml"  # from OpenStreetMap
FOLDER = Path("build/city")
TRIPS_AN_HOUR = 2200  # drawn; about 2,000 of them have a route
POLES = (1, 5, 10, 20, 40)


def traffic(hours: int, seed: int) -> Path:
    """Cars between random streets, at least 600 m apart. It is kept, since SUMO is the slow part."""
    tracks = FOLDER / f"{hours}h-{seed}.xml"
    if not tracks.exists():
        trips, routes, unfinished = (FOLDER / f"{name}.xml" for name in ("trips", "routes", "unfinished"))
        draw = [sys.executable, SUMO_HOME / "tools/randomTrips.py", "-n", NETWORK, "-o", trips, "-r", routes]
        draw += ["-e", 3600 * hours, "-p", 3600 / TRIPS_AN_HOUR, "--seed", seed, "--min-distance", 600]
        drive = ["sumo", "-n", NETWORK, "-r", routes, "--fcd-output", unfinished, "--fcd-output.geo"]
        drive += ["--xml-validation", "never", "--no-warnings", "--no-step-log"]
        for command in ([*draw, "--vehicle-class", "passenger", "--validate"], drive):
            env = {**os.environ, "SUMO_HOME": str(SUMO_HOME)}
            subprocess.run([*map(str, command)], env=env, check=True, stdout=subprocess.DEVNULL)
        unfinished.rename(tracks)
    return tracks


def plan(*arguments: object) -> tuple[Figures, str]:
    """The results of one run of the command, and what that process cost."""
    command = [sys.executable, "-m", "tvss_lab", "plan", *map(str, arguments), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
        assert child.stdout
        output = child.stdout.read()
        _, child.returncode, usage = os.wait4(child.pid, 0)
    if child.returncode:
        sys.exit(1)
    return json.loads(output), f"{usage.ru_utime + usage.ru_stime:.1f} s of CPU, {usage.ru_maxrss >> 10} MiB"


def poles_file(poles: list[Figures]) -> Path:
    rows = "".join(f"pole {n},{pole['latitude']},{pole['longitude']}\n" for n, pole in enumerate(poles, 1))
    (path := FOLDER / f"{len(poles)}-poles.csv").write_text("name,latitude,longitude\n" + rows)
    return path


def main() -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    suggested = plan(traffic(1, seed=1), "--suggest", max(POLES))[0]["suggested"]
    hour, ten_poles = traffic(1, seed=2), poles_file(suggested[:10])
    print("Poles chosen on one hour and judged on another:")
    for count in POLES:
        online = plan(hour, "--rsus", poles_file(suggested[:count]), "--online")[0]
        print(f"{words.headline(online)}\n  {_coverage(online)}")
    real, cost = plan(hour, "--rsus", ten_poles, "--online", "--real")
    print(f"{words.headline(real)}\n  {_coverage(real)}; {cost}")
    for tracks in (hour, traffic(10, seed=2)):
        for flags in ([], ["--online", "--suggest", "10", "--out", str(FOLDER / tracks.stem)]):
            results, cost = plan(tracks, "--rsus", ten_poles, *flags)
            size = f"{results['vehicles']:,} vehicles, {tracks.stat().st_size / 1e6:.0f} MB"
            print(f"{size} {' '.join(flags)}: {cost}")


def _coverage(online: Figures) -> str:
    by_radio = online["without_online"]
    first = by_radio["first_pc"]
    return (
        f"{by_radio['covered_share']:.2%} with a PC, the first after a median of"
        f" {words.duration(first['median_seconds'])}, and never for {first['never'] / first['starts']:.1%}"
        f" of starts; {online['covered_share']:.2%} with an online RSU"
    )


if __name__ == "__main__":
    main()
