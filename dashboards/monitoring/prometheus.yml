# In the folder of this file:
#   ray get-auth-token > ray-token
#   prometheus --config.file=prometheus.yml --storage.tsdb.path=data --web.listen-address=127.0.0.1:9090
global:
  scrape_interval: 2s

scrape_configs:
  - job_name: ray
    # Ray's metrics endpoints ask for the cluster's token.
    authorization:
      credentials_file: ray-token
    # Ray keeps this list of them in the head node's temporary folder.
    file_sd_configs:
      - files: [/tmp/ray/prom_metrics_service_discovery.json]
        refresh_interval: 2s
