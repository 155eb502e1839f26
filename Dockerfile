# Any Debian-like image with Python 3.11 or 3.12 and its venv module will do.
ARG BASE_IMAGE=python:3.12-slim-bookworm

FROM ${BASE_IMAGE} AS build
# [formats] gives a smaller image without --reader pandas-plink, and "" one that reads only a .bed.
ARG EXTRAS=[formats,pandas-plink]
# The compiler stays in this stage.
RUN apt-get update \
 && apt-get install --yes --no-install-recommends gcc libc6-dev
WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY zeroest_cli zeroest_cli
# The libraries' own test suites and pip are large, and are never used.
RUN python3 -m venv /opt/zeroest \
 && /opt/zeroest/bin/pip install --no-cache-dir ".${EXTRAS}" \
 && /opt/zeroest/bin/pip uninstall --yes pip \
 && cd /opt/zeroest/lib/python3*/site-packages \
 && test -f zeroest_cli/native/_native.abi3.so \
 && find scipy sklearn matplotlib dask distributed $(ls -d pandas xarray pyarrow 2>/dev/null) \
      -type d -name tests -prune -exec rm -rf {} +

FROM ${BASE_IMAGE}
LABEL org.opencontainers.image.title="zeroest" \
      org.opencontainers.image.description="SNP heritability from PLINK genotypes" \
      org.opencontainers.image.licenses="MIT"
# Nextflow needs ps to follow a task.
RUN apt-get update \
 && apt-get install --yes --no-install-recommends procps \
 && rm -rf /var/lib/apt/lists/* \
 && useradd --uid 1000 --create-home zeroest \
 && install --directory --mode 1777 /data \
 && ln -s /opt/zeroest/bin/zeroest /opt/zeroest/bin/dask /usr/local/bin/
COPY --from=build /opt/zeroest /opt/zeroest
COPY example_data /opt/example_data
USER 1000
WORKDIR /data
# There is no ENTRYPOINT, so that Nextflow and Apptainer can run their own shell.
CMD ["zeroest", "--help"]
