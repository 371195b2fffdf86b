# In the folder of this file:
#   ray get-auth-token > ray-token
#   ln -sfn "${RAY_TMPDIR:-${TMPDIR:-/tmp}}/ray" ray
#   prometheus --config.file=prometheus.yml --storage.tsdb.path=data --web.listen-address=127.0.0.1:9090
global:
  scrape_interval: 2s

scrape_configs:
  - job_name: ray
    # Ray's metrics endpoints ask for the cluster's token.
    authorization:
      credentials_file: ray-token
    # Ray keeps this list of them in the head node's temporary folder. That is the link, unless TMPDIR is too long
    # for Ray's sockets, in which case tieline's private Ray uses /tmp.
    file_sd_configs:
      - files: [ray/prom_metrics_service_discovery.json, /tmp/ray/prom_metrics_service_discovery.json]
        refresh_interval: 2s
