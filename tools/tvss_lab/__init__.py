"""The lab: demo, bench PKI, emulated channel, baselines, benchmarks, packages and the VM."""
