ARG BASE_IMAGE=debian:13-slim
FROM ${BASE_IMAGE}

# Debian's release fixes these versions; naming them here would break with its next security update.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        ca-certificates gcc libc6-dev libegl1 libx11-6 python3 python3-dev python3-venv \
    && rm -rf /var/lib/apt/lists/*

ENV PATH=/opt/venv/bin:$PATH
WORKDIR /opt/bangbang
COPY constraints.txt pyproject.toml README.md LICENSE LICENSE.GPL ./
COPY bangbang_fenicsx bangbang_fenicsx
# constraints.txt pins every version.
# hadolint ignore=DL3013
RUN python3 -m venv /opt/venv \
    && pip install --no-cache-dir --constraint constraints.txt ".[dolfinx]" \
    && rm -rf build bangbang_fenicsx ./*.egg-info
COPY demos demos
COPY docker/entrypoint.sh docker/prepare.sh /opt/bangbang/

ENV BANGBANG_CACHE=/var/cache/bangbang MPLCONFIGDIR=/tmp/matplotlib
RUN /opt/bangbang/prepare.sh

USER 1000:1000
WORKDIR /data
ENTRYPOINT ["/opt/bangbang/entrypoint.sh"]
CMD ["--help"]
