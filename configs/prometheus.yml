# Scrapes a local devnet: prometheus --config.file=configs/prometheus.yml
global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: flexbft
    static_configs:
      - targets: ["127.0.0.1:7700", "127.0.0.1:7702", "127.0.0.1:7704", "127.0.0.1:7706"]
