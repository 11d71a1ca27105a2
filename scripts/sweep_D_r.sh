#!/bin/sh
# Runs configs/sweep_D_r.toml. Arguments, such as --out DIR or --set KEY=VALUE, are passed on.
exec ihpjax run "$(dirname "$0")/../configs/sweep_D_r.toml" "$@"
