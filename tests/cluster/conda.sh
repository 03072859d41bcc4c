#!/bin/sh
# Installs hpcgrain from environment.yml as docs/install.md says: in .conda/mpich, and in .conda/openmpi.
set -eu
cd "$(dirname "$0")/../.."
if ! conda=$(command -v micromamba || command -v mamba || command -v conda); then
    echo "Found none of micromamba, mamba and conda, so the tests of environment.yml will be skipped" >&2
    exit 0
fi

mkdir -p .conda
for mpi in mpich "openmpi>=5"; do
    place=$PWD/.conda/${mpi%>*}
    sed "s/^  - mpich .*/  - $mpi/" environment.yml >"$place.new.yml"
    if ! cmp -s "$place.new.yml" "$place.yml"; then
        echo "Installing environment.yml with $mpi into $place" >&2
        rm -rf "$place" "$place.yml"
        "$conda" env create --quiet --yes --prefix "$place" --file "$place.new.yml"
    fi
    mv "$place.new.yml" "$place.yml"
    "$place/bin/pip" install --quiet --no-deps --no-build-isolation .
done
