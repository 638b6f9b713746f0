# From the root of the clone: docker build -f docker/Dockerfile -t korsketch .
FROM python:3.11-slim AS build
COPY pyproject.toml README.md LICENSE NOTICE /source/
COPY korsketch /source/korsketch
COPY stream_app /source/stream_app
RUN python -m venv /opt/korsketch && /opt/korsketch/bin/pip install --no-cache-dir "/source[avro]"

FROM python:3.11-slim
COPY --from=build /opt/korsketch /opt/korsketch
ENV PATH=/opt/korsketch/bin:$PATH
USER 65534:65534
ENTRYPOINT ["korsketch"]
CMD ["--help"]
