# Start with: prometheus --config.file=prometheus.yml --web.listen-address=127.0.0.1:9090
global:
  scrape_interval: 2s

scrape_configs:
  - job_name: ray
    # Ray keeps this list of its nodes' metrics endpoints in the head node's temporary folder.
    file_sd_configs:
      - files: [/tmp/ray/prom_metrics_service_discovery.json]
        refresh_interval: 2s
