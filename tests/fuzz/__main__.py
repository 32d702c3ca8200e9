"""Runs targets under atheris, one at a time. An input that fails is left in the target's folder."""

import argparse
import os
import re
import subprocess
import sys
import tempfile

import atheris


def fuzz(name, folder, seconds):
    with atheris.instrument_imports(include=["tvss"]):
        from fuzz.targets import TARGETS
    target, seeds = TARGETS[name]
    corpus = os.path.join(folder, name, "corpus")
    os.makedirs(corpus, exist_ok=True)
    for number, seed in enumerate(seeds):
        with open(os.path.join(corpus, f"seed{number}"), "wb") as file:
            file.write(seed)
    limits = [f"-max_total_time={seconds}", "-max_len=4096", "-timeout=20", "-rss_limit_mb=1024"]
    output = [f"-artifact_prefix={folder}/{name}/", "-verbosity=0", "-print_final_stats=1"]
    atheris.Setup([name, corpus, *limits, *output], target)
    atheris.Fuzz()


def main():
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", help="default: all")
    parser.add_argument("--seconds", type=int, default=120, help="for each target")
    parser.add_argument("--folder", default="build/fuzz", help="for corpora, logs and failing inputs")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.child:  # libFuzzer ends its process, so each target has its own
        return fuzz(args.targets[0], args.folder, args.seconds)

    from fuzz.targets import TARGETS

    if args.seconds < 1 or set(args.targets) - set(TARGETS):
        parser.error(f"give at least one second, and targets among: {' '.join(TARGETS)}")
    os.makedirs(args.folder, exist_ok=True)
    failed = False
    for name in args.targets or TARGETS:
        command = [sys.executable, "-m", "fuzz", "--child", name, f"--seconds={args.seconds}"]
        path = os.path.join(args.folder, f"{name}.log")
        with open(path, "w+", errors="replace") as log, tempfile.TemporaryDirectory() as scratch:
            environment = {**os.environ, "TMPDIR": scratch}
            code = subprocess.call(
                [*command, f"--folder={args.folder}"], stdout=log, stderr=log, env=environment
            )
            log.seek(0)
            runs = re.search(r"number_of_executed_units: (\d+)", log.read())
        print(f"{name}: FAILED, see {path}" if code else f"{name}: {runs[1]} inputs, no fault", flush=True)
        failed |= code != 0
    return int(failed)


sys.exit(main())
