#!/usr/bin/env bash
# Installs the wheel into a Windows build of Python under Wine: windows.sh PYTHON FOLDER
# It needs wine and micromamba, and leaves FOLDER/python/python.exe.
set -euo pipefail
python=$1 folder=$(realpath -m "$2")
for tool in wine micromamba; do
  command -v $tool >/dev/null || { echo "The Windows tests need $tool. See docs/development.md." >&2; exit 1; }
done
install=("$python" -m pip install --quiet --upgrade --platform win_amd64 --python-version 3.12 --only-binary=:all: --no-compile
         --target "$folder/python/Lib/site-packages" --find-links "$folder/wheels")
rm -rf "$folder"/wheels/emgvision-*
"$python" -m build --wheel --no-isolation --outdir "$folder/wheels" . >/dev/null
wheel=$(echo "$folder"/wheels/emgvision-*)

if [[ ! $folder/installed -nt pyproject.toml ]]; then
  rm -rf "$folder/python"
  micromamba create --yes --quiet --prefix "$folder/python" --platform win-64 --channel conda-forge python=3.12 >/dev/null
  rm "$folder/python/DLLs/_wmi.pyd"  # it hangs under Wine 8
  WINEPREFIX=$folder/wine WINEDEBUG=-all WINEDLLOVERRIDES="mscoree,mshtml=" wine winecfg -v win10 2>/dev/null
  "$python" -m pip wheel --quiet --wheel-dir "$folder/wheels" docopt  # it has no wheel, and bioread needs it
  # pip reads the markers for this machine, so colorama and tzdata are named. Later typers need pydantic_core, which Wine 8 cannot load.
  "${install[@]}" "$wheel" "typer==0.20.*" colorama tzdata
  touch "$folder/installed"
else
  "${install[@]}" --no-deps "$wheel"
fi
