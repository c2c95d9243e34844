# A node's web port has no password: scrape it on its own machine, or through a proxy that
# passes on /metrics alone.
rule_files:
  - alerts.yml

scrape_configs:
  - job_name: tahoe
    static_configs:
      - targets: ["127.0.0.1:3456"]
