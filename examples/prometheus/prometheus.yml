# Each node has `metrics.port = tcp:9456` under [node]. That port offers metrics and health alone.
rule_files:
  - alerts.yml

scrape_configs:
  - job_name: tahoe
    static_configs:
      - targets: ["127.0.0.1:9456"]
