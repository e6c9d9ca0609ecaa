#!/bin/sh
# Test the loop against the simulated OPC UA server. Needs fritae and pytest on the PATH.
# Results go to the folder that is given, by default ./results.
set -eu
here=$(dirname "$0")
results=${1:-results}
mkdir -p "$results"

: >"$results/simulator.json"
fritae sim "$here/plc.toml" --json >"$results/simulator.json" &
simulator=$!
trap 'kill "$simulator" 2>/dev/null && wait "$simulator"' EXIT

# The simulator prints one line once it is listening.
until [ -s "$results/simulator.json" ]; do
    kill -0 "$simulator" 2>/dev/null || { echo "The simulator did not start." >&2; exit 1; }
    sleep 0.2
done

# To test a bench PLC instead, drop the simulator and change the address in loop.toml.
pytest "$here" -p no:cacheprovider --fritae-rig="$here/loop.toml" --fritae-yes \
    --fritae-out="$results" --junitxml="$results/junit.xml"
