# Merge this into your own Prometheus config. The alerts expect the job to be named overlayd.
rule_files:
  - alerts.yml

scrape_configs:
  - job_name: overlayd
    scrape_interval: 5s
    static_configs:
      # Each daemon's [metrics] listen address. Another host can use the daemon's overlay address.
      - targets: ["127.0.0.1:9447"]
