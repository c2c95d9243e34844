#!/bin/sh
# The `tahoe` of the npm package. It becomes the Deno that npm installed with it, by exec.
# package.ts appends the settings and the exec of launcher.sh.

TAHOE_EXECUTABLE=$(readlink -f "$0") || exit
export TAHOE_EXECUTABLE
_t_program=$TAHOE_EXECUTABLE.mjs

_t_folder=$TAHOE_EXECUTABLE
_t_runtime=
until [ -x "$_t_runtime" ]; do
  if [ -z "$_t_folder" ]; then
    echo "tahoe: cannot find the Deno that npm installs with this package" >&2
    echo "hint: install it again, without --legacy-peer-deps or --omit" >&2
    exit 1
  fi
  _t_folder=${_t_folder%/*}
  for _t_runtime in "$_t_folder"/node_modules/@deno/*/deno; do [ -x "$_t_runtime" ] && break; done
done

