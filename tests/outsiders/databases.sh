#!/usr/bin/env bash
# Runs `#[atomic(begin = ..)]` on drivers that bedeck has no feature for. It starts the servers that it isn't given.
set -euo pipefail
cd "$(dirname "$0")/../.."

source tests/servers.sh
start_servers
cargo test --locked --manifest-path tests/outsiders/Cargo.toml --target-dir target/outsiders -p drivers "$@"
