# From the root of the clone: docker build -f docker/Dockerfile -t korsketch .
ARG RUST_IMAGE=rust:1-slim-bookworm
ARG BUILD_IMAGE=python:3.11-bookworm
ARG RUN_IMAGE=python:3.11-slim-bookworm

FROM $RUST_IMAGE AS rust

FROM $BUILD_IMAGE AS build
COPY --from=rust /usr/local/cargo /usr/local/cargo
COPY --from=rust /usr/local/rustup /usr/local/rustup
ENV CARGO_HOME=/usr/local/cargo RUSTUP_HOME=/usr/local/rustup PATH=/usr/local/cargo/bin:$PATH
COPY pyproject.toml MANIFEST.in README.md LICENSE NOTICE /source/
COPY native/Cargo.toml native/Cargo.lock /source/native/
COPY native/src /source/native/src
COPY korsketch /source/korsketch
COPY stream_app /source/stream_app
RUN python -m venv /opt/korsketch && /opt/korsketch/bin/pip install --no-cache-dir "/source" \
    && /opt/korsketch/bin/korsketch --version | grep "the Rust kernel$"

FROM $RUN_IMAGE
COPY --from=build /opt/korsketch /opt/korsketch
ENV PATH=/opt/korsketch/bin:$PATH
USER 65534:65534
ENTRYPOINT ["korsketch"]
CMD ["--help"]
