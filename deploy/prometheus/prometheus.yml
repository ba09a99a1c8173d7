# To scrape a node from elsewhere, set its `metrics` to an address that the server can reach.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: meshpace
    static_configs:
      - targets: ["127.0.0.1:9468"]
