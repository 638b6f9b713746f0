#!/bin/sh
# Installs what the tests need besides Python packages: Java, Maven, Prometheus, PostgreSQL and Chromium.
# Its argument is the venv's bin.
set -eu

if ! command -v cargo >/dev/null; then
    echo "The tests need Rust 1.88 or newer, with clippy and rustfmt. Install it, then run make test again." >&2
    exit 1
fi

missing=""
command -v javac >/dev/null || missing="$missing default-jdk-headless"
command -v mvn >/dev/null || missing="$missing maven"
command -v promtool >/dev/null || missing="$missing prometheus"
command -v initdb >/dev/null || ls /usr/lib/postgresql/*/bin/initdb >/dev/null 2>&1 || missing="$missing postgresql"
command -v chromium >/dev/null || command -v google-chrome >/dev/null || missing="$missing chromium"
[ -n "$missing" ] || exit 0

if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing >/dev/null
elif [ "$missing" = " chromium" ]; then
    "$1/playwright" install chromium
else
    echo "The tests need a JDK 17 or newer, Maven, PostgreSQL, and Prometheus with promtool. Install them, then run make test again." >&2
    exit 1
fi
