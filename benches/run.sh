#!/usr/bin/env bash
# Measures everything beside its peer, and writes the tables and the chart of `docs/performance.md`.
# With an argument it measures only the cases whose names hold that text, and only prints.
set -euo pipefail
cd "$(dirname "$0")"

source ../tests/servers.sh
start_servers
cargo run --locked --release -- "$@"
