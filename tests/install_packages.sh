#!/usr/bin/env bash
# Install those of Debian's packages named in the arguments that the machine lacks.
set -euo pipefail

if ! command -v apt-get >/dev/null || ((EUID)); then
    echo "Only root on Debian can install $*; the tests that need them may be skipped or fail." >&2
    exit 0
fi

missing=()
for package in "$@"; do
    [[ $(dpkg-query --show --showformat='${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
        missing+=("$package")
done

if ((${#missing[@]})); then
    apt-get update --quiet
    DEBIAN_FRONTEND=noninteractive apt-get install --quiet --yes "${missing[@]}"
fi
