# From the checkout's root: docker build -f deploy/Dockerfile -t tieline:0.5.0 .
FROM python:3.11-slim AS build
# Only the wheel leaves this stage, so no other file of the checkout is in any layer of the image.
COPY . /src
RUN pip wheel --no-deps --wheel-dir /wheel /src

FROM python:3.11-slim

# KubeRay's health probes call wget.
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*
COPY --from=build /wheel /wheel
RUN pip install --no-cache-dir /wheel/*.whl && useradd --create-home --uid 1000 tieline

# By number, since Kubernetes cannot tell from a name that it is not root.
USER 1000
WORKDIR /home/tieline
ENV RAY_USAGE_STATS_ENABLED=0 OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
CMD ["tieline", "run", "ieee-118"]
