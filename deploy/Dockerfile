# From the checkout's root: docker build -f deploy/Dockerfile -t tieline:0.5.0.dev0 .
FROM python:3.11-slim

# KubeRay's health probes call wget.
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*
COPY . /src
RUN pip install --no-cache-dir /src && useradd --create-home tieline

USER tieline
WORKDIR /home/tieline
ENV RAY_USAGE_STATS_ENABLED=0 OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
CMD ["tieline", "run", "ieee-118"]
