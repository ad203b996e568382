#!/usr/bin/env bash
# Install those of Debian's packages that the cluster tests need and the machine lacks.
set -euo pipefail

missing=()
for package in gcc iproute2 libhdf5-openmpi-dev libopenmpi-dev munge openmpi-bin pkg-config slurm-wlm; do
    [[ $(dpkg-query --show --showformat='${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
        missing+=("$package")
done

if ((${#missing[@]})); then
    apt-get update --quiet
    DEBIAN_FRONTEND=noninteractive apt-get install --quiet --yes "${missing[@]}"
fi
